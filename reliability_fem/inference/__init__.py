"""From data to distributions, and from one distribution to another.

The estimators take the inputs' distributions as given. This package is for what comes before and
after. Which piece to use depends on what is new:

=================================================  ===========  ============================
Values of one input, such as test results          `fitting`    `fit_distribution`
Other input distributions, after a finished run    `update`     `update`, `change_measure`
Measurements of the model's responses              `posterior`  `Posterior`
Any unnormalised density, to be sampled            `smc`        `smc`
=================================================  ===========  ============================

`densities` puts the distributions that users pass to these behind one interface. Fitting and
updating follow Zhang and Shields, "Probability measure changes in Monte Carlo simulation".
"""
