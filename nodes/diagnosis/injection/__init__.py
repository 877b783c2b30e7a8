"""The `injection` detector: a bank of Kalman filters, one for each hypothesis of a false signal.

`targets` lists the sensors and inputs where such a signal can enter, and `detector` runs the bank.
"""
