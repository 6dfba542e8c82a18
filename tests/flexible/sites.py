"""A connection with one flexible load."""

GRID = '[grid]\nimport_max_kw = 100\nbuy_price = "price"\n'


def pump(hours="00:00-06:00", energy_kwh=25, max_kw=10, **keys):
    more = "".join(f"{key} = {value}\n" for key, value in keys.items())
    return f'[flexible.pump]\nenergy_kwh = {energy_kwh}\nmax_kw = {max_kw}\nhours = ["{hours}"]\n{more}'


FLEET = """
[flexible.fleet]
max_kw = 30
[flexible.fleet.vehicles.vans]
count = 2
arrival = "00:00"
departure = "03:00"
energy_kwh = 15
max_kw = 10
[flexible.fleet.vehicles.truck]
arrival = "01:00"
departure = "06:00"
energy_kwh = 50
max_kw = 25
"""
