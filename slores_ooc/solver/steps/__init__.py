"""Ways to minimise the quadratic model of one Newton step. `choice.py` picks among them."""
