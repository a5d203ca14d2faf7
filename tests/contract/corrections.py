"""Released defaults that gave a wrong result, and what has taken their place.

The record keeps the old line. A file that states the old value still gets it, with a finding.
"""

CORRECTED = {
    # Code des assurances, A132-11
    "profit_sharing.carry_losses_forward: boolean = false": "true",
    # Code des assurances, A343-3-1
    "investment.capitalisation_net_of_tax: boolean = false": "true",
}


def corrected(promised):
    return {
        (subject, f"{line.split(' = ')[0]} = {CORRECTED[line]}" if line in CORRECTED else line)
        for subject, line in promised
    }
