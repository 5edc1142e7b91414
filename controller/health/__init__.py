"""What is wrong with a network, judged from what its switches report. No I/O, and no clock."""
