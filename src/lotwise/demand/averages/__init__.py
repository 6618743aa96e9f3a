"""`fit`: one average and one margin for each series, which a fixed policy is solved for.

`plan` forecasts instead, and uses nothing here.
"""
