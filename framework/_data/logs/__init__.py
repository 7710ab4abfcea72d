"""Reading a user's files into recordings.

a log format -> a Table of cells -> signals -> sampling -> shift -> Log
"""
