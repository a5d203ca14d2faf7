"""The example of the toy kind of study."""


def files(options):
    return {
        "toy.toml": b'kind = "toy"\n[inputs]\namounts = "amounts.csv"\nrates = "rates.toml"\n',
        "amounts.csv": b"toy_id,amount\nA,100\nB,300\nC,600\n",
        "rates.toml": b"[toy]\nyear = 2025\nmargin = 0.25\nshock = 0.125\n",
    }
