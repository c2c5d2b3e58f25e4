"""The smoothing engine: penalised terms, their marginal likelihood, and the search over forms.

A smooth is a random effect of a mixed model, and its smoothing parameters maximise the marginal
likelihood, as in mgcv with method="REML". docs/prior.md has the statistics. The code uses these
words throughout.

ordinary term
    A parametric term, which has no penalty.
node, layout
    A node is a column in which the rows are summed: a discretised value of x for a curve, or else
    a basis function. A term's layout maps the rows to its nodes.
level
    One group of a term with `by`. Any other term has a single level.
form
    One candidate model for a term, such as a line, or a spline with a given penalty and breaks.
bends
    The penalised part of a spline, which is orthogonal to the penalty's null space.
break
    A kink or a jump.
lam, theta, stiffness
    A smoothing parameter, the parameters of its logarithm, and lam as a function of x.
score
    -2 log of a marginal likelihood, so that smaller is better. The plural `scores` of a partial
    fit are the gradient X'W(y - fit), as in a score test.
root
    A matrix R for which R R' is a covariance.
effects
    Coefficients in coordinates where their precision is the identity, like Q'y in a QR fit.
probes
    Fixed basis functions, chosen without y, by which a smooth is tested.
"""
