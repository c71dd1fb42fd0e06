"""Read matplotlib figures back."""

from matplotlib.text import Text


def panel(figure, title):
    """The one panel whose title holds this text."""
    (found,) = [axes for axes in figure.axes if title in axes.get_title("left")]
    return found


def line(axes, label):
    (found,) = [each for each in axes.lines if each.get_label().startswith(label)]
    return found.get_xdata(), found.get_ydata()


def words(figure):
    """All of its text, on one line."""
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())
