"""Reconciliation of a network's flows. docs/method.md tells the same story in words.

A closed window goes through five stages, which `bookkeeper` calls in turn:

    1  noise       how much each meter scatters, and how far that averages out
    2  stuck       frozen meters and false zeros
    3  spikes      readings that neither the balances nor the neighbouring scans bear out
    4  diagnosis   lasting faults: which meter, or a leak, and how large
    5  booking     the mean flows that close the balances, and their bands

With load = "steady", `steady` takes the place of stages 2 and 3. `live` gives flows every scan.
"""
