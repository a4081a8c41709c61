"""The methods that the solver is compared with. `wambte.Plan` builds them by name."""
