"""Flows for the controller, every scan. `reconciler` takes a scan through the stages:

1  inputs       each meter's reading, and whether it is missing, stale or frozen
2  filters      each meter in time; `holds` keeps a reading back while it may be a spike
3  prediction   the hold-up, from the filtered flows' moves; `gaps` adds those during missed polls
4  validation   tests the imbalance that is left; `onset` names a meter whose jump explains it;
                `inventory` tests the balance in mass beside a tank
5  solution     least squares, with the hold-up as one more measurement
6  quality      good, uncertain or bad, with the reason

`review` learns the meters' noise and the hold-up from the recent scans.
"""
