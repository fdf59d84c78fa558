"""How sure the numbers of an image are.

The readings fix an inclusion's amount, centre and spread, but hardly its profile. So a small linear
problem around the image gives the errors of the first three, and the sharpest and the smoothest
profile of that amount and spread bound the rest.
"""
