"""Reading a user's files into recordings.

formats -> a Table of cells -> columns, numbers and clock -> stretches -> shift -> Log
"""
