"""Why a fit is poor: faults of the bench, and wiring mistakes, from the readings already taken."""
