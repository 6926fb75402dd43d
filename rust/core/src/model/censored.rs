//! Tobit and probit, with a constant or a modelled scale. A probit is a Tobit that sees no outcome.

use super::likelihood::{self, Likelihood, advance_in_precision, index_of, least_squares, score};
use super::limits::{Limits, Outcome};
use super::noise::Noise;
use super::report::Report;
use super::separation;
use crate::numeric::basis::Basis;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::ldl::Ldl;
use crate::numeric::newton::{EXACT, Optimum, maximize};
use crate::numeric::normal::{self, Hazard, LN_ROOT_TWO_PI};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::vector::{V, kernel, prefetch};
use crate::{Error, Result, Vector};

#[derive(Clone, Debug)]
pub enum Scale {
    /// Sigma is 1.
    Unit,
    /// The last parameter is log sigma.
    Constant,
    /// Log sigma is linear in the columns of `q`. A probit's basis was made with a constant in
    /// front, which `r` and `kept` still count but `q` has lost.
    Varying(Basis),
}

/// A model without its outcome. Its parameters are the slopes on `x.q`, then those of the scale.
#[derive(Clone, Debug)]
pub struct Censored {
    pub x: Basis,
    pub scale: Scale,
    /// Both zero in a probit.
    pub limits: Limits,
    pub binary: bool,
    pub weights: Panel,
}

pub fn regressor_basis(x: Panel, weights: &Panel) -> Result<Basis> {
    let basis = Basis::new(x, weights)?;
    if basis.width() == 0 {
        return Err(Error::Unidentified(
            "An equation has no regressor that is ever different from zero. Add a term or the intercept.".into(),
        ));
    }
    Ok(basis)
}

impl Censored {
    pub fn tobit(x: Panel, scale: Option<Panel>, limits: Limits, weights: Panel) -> Result<Self> {
        let scale = match scale {
            Some(v) => Scale::Varying(regressor_basis(v, &weights)?),
            None => Scale::Constant,
        };
        let x = regressor_basis(x, &weights)?;
        Ok(Self {
            x,
            scale,
            limits,
            binary: false,
            weights,
        })
    }

    /// The first column of `scale` must be a constant; it gets no parameter.
    pub fn probit(x: Panel, scale: Option<Panel>, weights: Panel) -> Result<Self> {
        let mut model = Self::tobit(x, scale, Limits::constant(0.0, 0.0), weights)?;
        model.binary = true;
        match &mut model.scale {
            Scale::Varying(v) if v.width() == 1 => {
                return Err(Error::Unidentified(
                    "The scale equation of a probit needs a regressor that varies. Add one, or leave out `scale`.".into(),
                ));
            }
            Scale::Varying(v) => v.q.retain(&(1..v.width()).collect::<Vec<_>>()),
            scale => *scale = Scale::Unit,
        }
        Ok(model)
    }

    pub fn rows(&self) -> usize {
        self.weights.rows()
    }

    pub fn given<'a>(&'a self, outcome: &'a Outcome) -> CensoredLikelihood<'a> {
        CensoredLikelihood {
            x: &self.x,
            scale: &self.scale,
            outcome,
            weights: &self.weights,
        }
    }

    pub fn fit(&self, outcome: &Outcome) -> Result<Optimum> {
        let plain = if self.binary {
            &Scale::Unit
        } else {
            &Scale::Constant
        };
        let homoskedastic = CensoredLikelihood {
            scale: plain,
            ..self.given(outcome)
        }
        .fit(None)?;
        let Scale::Varying(v) = &self.scale else {
            return Ok(homoskedastic);
        };
        let (width, theta) = (self.x.width(), homoskedastic.theta);
        let mut start = theta.clone().resize_vertically(width + v.q.width(), 0.0);
        if !self.binary {
            start
                .rows_mut(width, v.width())
                .copy_from(&(&v.means * theta[width]));
        }
        self.given(outcome).fit(Some(start))
    }

    /// The log-likelihood of the model with a constant alone.
    pub fn null_loglik(&self, outcome: &Outcome) -> Result<f64> {
        let x = Basis::new(Panel::constant(self.rows(), 1.0), &self.weights)?;
        let scale = if self.binary {
            &Scale::Unit
        } else {
            &Scale::Constant
        };
        Ok(CensoredLikelihood {
            x: &x,
            scale,
            ..self.given(outcome)
        }
        .fit(None)?
        .at
        .value)
    }

    pub fn report(&self, theta: &Vector) -> Report {
        let (report, width) = (
            Report::new(theta).slopes("outcome", &self.x, 0),
            self.x.width(),
        );
        match &self.scale {
            Scale::Unit => report,
            Scale::Constant => report.sigma(width),
            Scale::Varying(v) if self.binary => report.binary_scale(v, width),
            Scale::Varying(v) => report.slopes("scale", v, width),
        }
    }

    /// Outcomes as they would be recorded.
    pub fn draw(&self, theta: &Vector, noise: &mut Noise) -> Panel {
        let (mut latent, sigma) = (self.mean(theta), self.sigma(theta));
        for (row, error) in noise.errors(self.rows()).iter().enumerate() {
            latent.values_mut()[row] += sigma.values()[row] * noise.spread(row) * error;
        }
        Outcome::of(latent, &self.limits).recorded(self.binary)
    }

    pub fn mean(&self, theta: &Vector) -> Panel {
        index_of(&self.x.q, theta.as_slice())
    }

    pub fn sigma(&self, theta: &Vector) -> Panel {
        let parameters = &theta.as_slice()[self.x.width()..];
        match &self.scale {
            Scale::Unit => Panel::constant(self.rows(), 1.0),
            Scale::Constant => Panel::constant(self.rows(), parameters[0].exp()),
            Scale::Varying(v) => {
                let logs = index_of(&v.q, parameters);
                Panel::from_values(
                    &logs
                        .unpadded()
                        .iter()
                        .map(|log| log.exp())
                        .collect::<Vec<_>>(),
                )
            }
        }
    }
}

pub struct CensoredLikelihood<'a> {
    pub x: &'a Basis,
    pub scale: &'a Scale,
    pub outcome: &'a Outcome,
    pub weights: &'a Panel,
}

impl CensoredLikelihood<'_> {
    /// The maximum, or the reason why there is none. A varying scale needs a start.
    pub fn fit(&self, start: Option<Vector>) -> Result<Optimum> {
        let width = self.x.width();
        let sides = self.outcome.side.unpadded();
        let seen = sides.iter().filter(|&&side| side == 0.0).count();
        if !matches!(self.scale, Scale::Constant) || seen > width {
            return self.climb(start);
        }
        let mut remedy = "Check the limits, or use fewer regressors or more rows.";
        if self.outcome.has_varying_cuts() {
            match self.climb(start) {
                Ok(optimum) if self.is_firm(&optimum) => return Ok(optimum),
                Ok(_) | Err(Error::Unidentified(_) | Error::NotConverged(_)) => {}
                Err(error) => return Err(error),
            }
            remedy = "The limits cannot stand in for them: they would have to vary apart from the \
                      regressors, with more rows below the higher ones, and not sort the rows perfectly.";
        }
        Err(Error::Unidentified(format!(
            "Only {seen} of {} rows are uncensored, too few for {width} coefficients and sigma. {remedy}",
            sides.len()
        )))
    }

    /// A rough fit to some of the rows, from their mean and spread. It spares the two passes of
    /// least squares.
    fn start_on_many_rows(&self) -> Result<Option<Vector>> {
        let (y, width) = (self.outcome.y.unpadded(), self.x.width());
        if !matches!(self.scale, Scale::Constant)
            || !likelihood::is_worth_thinning(y.len(), width + 1)
        {
            return Ok(None);
        }
        let some = Vector::from_vec(y.iter().step_by(97).copied().collect());
        let plain = (&self.x.means * some.mean()).push(0.5 * some.variance().ln());
        let rough = likelihood::improve_start(self, plain.clone())?;
        // A close fit may hold on these rows alone.
        Ok((rough != plain && rough[width] > plain[width] - 5.0).then_some(rough))
    }

    fn climb(&self, start: Option<Vector>) -> Result<Optimum> {
        let (width, sides) = (self.x.width(), self.outcome.side.unpadded());
        let start = match start {
            None => self.start_on_many_rows()?,
            given => given,
        };
        let is_cold = start.is_none();
        let mut start = start.unwrap_or_else(|| match self.scale {
            Scale::Constant => least_squares(&self.x.q, &self.outcome.y, self.weights),
            _ => Vector::zeros(width),
        });
        let constant = matches!(self.scale, Scale::Constant);
        if constant && likelihood::is_perfect_fit(&start, width) {
            return Err(likelihood::perfect_fit());
        }
        if is_cold {
            start = likelihood::improve_start(self, start)?;
        }
        let free = start.len();
        let optimum = maximize(self, start, free, EXACT)?;
        if constant && likelihood::is_perfect_fit(&optimum.theta, width) {
            return Err(likelihood::perfect_fit());
        }
        let firm = optimum.converged && self.is_firm(&optimum);
        match self.scale {
            _ if firm => Ok(optimum),
            Scale::Varying(_) => Err(Error::NotConverged(
                "The likelihood has no finite maximum in the scale equation: sigma runs to zero or to \
                 infinity for some rows. Use fewer terms in `scale`, and none that picks out a few rows."
                    .into(),
            )),
            _ => {
                separation::check(self.x, sides)?;
                optimum.converged.then_some(optimum).ok_or_else(|| Error::NotConverged(
                    "Newton's method did not reach the maximum. Look for extreme values in the data, or \
                     for regressors that fit the outcome almost exactly.".into(),
                ))
            }
        }
    }

    /// Whether the likelihood curves enough in every direction to prove that its maximum is finite.
    ///
    /// Along a separating direction u, the squared Newton step is at least the curvature over
    /// max (excess times u)^2, which is bounded on an orthogonal basis (our derivation).
    fn is_firm(&self, optimum: &Optimum) -> bool {
        let weights = self.weights.unpadded();
        let total: f64 = weights.iter().sum();
        let lightest = weights.iter().copied().fold(f64::INFINITY, f64::min);
        let floor = total * (1e4 * optimum.decrement / lightest).max(1e-7);
        let (width, mut information) = (self.x.width(), optimum.at.information.clone());
        let per_variance = match self.scale {
            Scale::Unit => 1.0,
            Scale::Constant => (-2.0 * optimum.theta[width]).exp(),
            Scale::Varying(_) => information.diagonal().rows(0, width).mean() / total,
        };
        for j in 0..information.nrows() {
            information[(j, j)] -= if j < width {
                floor * per_variance
            } else {
                floor
            };
        }
        Ldl::definite(&information).is_some()
    }
}

kernel! {
    /// On entry the scores' columns hold the mean and, if `log_sigma` is `None`, log sigma. The
    /// memory `ahead` is fetched meanwhile.
    fn censored_terms<R>(y: &[f64], sides: &[f64], log_sigma: Option<f64>, terms: [&mut [f64]; 6], ahead: &[f64]) {
        let [loglik, mean, mean_mean, scale, scale_mean, scale_scale] = terms;
        let fixed = log_sigma.map(|log| (log, (-log).exp()));
        let mut ahead = ahead.chunks((ahead.len() / y.len()).max(2) / 2 * V::<R>::LANES);
        // Two short loops overlap their iterations better than a long one.
        for at in V::<R>::steps(y.len()) {
            prefetch(ahead.next().unwrap_or_default());
            let inverse = match fixed {
                Some((_, inverse)) => V::splat(inverse),
                None => exp(-V::<R>::load(scale, at)),
            };
            let r = (V::<R>::load(y, at) - V::load(mean, at)) * inverse;
            let hazard = normal::hazard(V::load(sides, at) * r);
            r.store(mean, at);
            inverse.store(mean_mean, at);
            hazard.value.store(scale_mean, at);
            hazard.excess.store(scale_scale, at);
        }
        for at in V::<R>::steps(y.len()) {
            prefetch(ahead.next().unwrap_or_default());
            let log = match fixed {
                Some((log, _)) => V::splat(log),
                None => V::load(scale, at),
            };
            let (side, r, inverse) = (V::<R>::load(sides, at), V::<R>::load(mean, at), V::<R>::load(mean_mean, at));
            let hazard = Hazard::<R> { value: V::load(scale_mean, at), excess: V::load(scale_scale, at) };
            let seen = 1.0 - side * side;
            let is_seen = seen.gt(0.5);
            let log_density = r.mul_add(r * -0.5, -LN_ROOT_TWO_PI);
            // The tail is the density over the hazard, and rounds to 1 far on the other side.
            let log_tail = (side * r).lt(-8.3).select(0.0, log_density - ln(hazard.value.max(1e-300)));
            let residual = is_seen.select(r, side * hazard.value);
            let slope = is_seen.select(1.0, hazard.value * hazard.excess);
            is_seen.select(log_density - log, log_tail).store(loglik, at);
            (residual * inverse).store(mean, at);
            (slope * inverse * inverse).store(mean_mean, at);
            (residual * r - seen).store(scale, at);
            // A constant scale is stepped in Olsen's parameters, where the likelihood is concave.
            let cross = if fixed.is_some() { slope * r } else { slope.mul_add(r, residual) };
            (cross * inverse).store(scale_mean, at);
            (if fixed.is_some() { cross.mul_add(r, seen) } else { cross * r }).store(scale_scale, at);
        }
    }
}

impl Likelihood for CensoredLikelihood<'_> {
    fn weights(&self) -> &Panel {
        self.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        match self.scale {
            Scale::Unit => vec![Some(&self.x.q)],
            Scale::Constant => vec![Some(&self.x.q), None],
            Scale::Varying(v) => vec![Some(&self.x.q), Some(&v.q)],
        }
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let x = self.x.q.chunk(chunk);
        let (slopes, rest) = theta.as_slice().split_at(x.count);
        linear_index(x, slopes, terms.column_mut(score(0), x.rows));
        let log_sigma = match self.scale {
            Scale::Unit => Some(0.0),
            Scale::Constant => Some(rest[0]),
            Scale::Varying(v) => {
                linear_index(v.q.chunk(chunk), rest, terms.column_mut(score(1), x.rows));
                None
            }
        };
        let Outcome { y, side } = self.outcome;
        censored_terms(
            y.part(chunk),
            side.part(chunk),
            log_sigma,
            terms.split(x.rows),
            self.x.q.ahead_of(chunk),
        );
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        match self.scale {
            Scale::Constant => advance_in_precision(theta, step, self.x.width(), 1.0),
            _ => theta + step,
        }
    }
}
