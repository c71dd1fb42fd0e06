"""Write a snapshot in the layouts of other programs. The numbers are the reports' own."""
