//! The Tobit and the probit with any law of the errors, and the Tobit of a logarithm.

use super::censored::{Censored, CensoredLikelihood, Scale};
use super::contract::{Data, Model, Options, Outcomes};
use super::latent::{Latent, LatentRow};
use super::law::{Family, Law};
use super::likelihood::Likelihood;
use super::limits::Outcome;
use super::noise::Noise;
use super::report::Report;
use super::support::{Equation, Possibility, Standardized, Support};
use crate::numeric::basis::Basis;
use crate::numeric::jet::Jet;
use crate::numeric::newton::Optimum;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::vector::{Register, V};
use crate::{Error, Result, Vector};

#[derive(Clone)]
pub struct Flexible {
    pub latent: Latent,
    /// On the scale of the latent outcome.
    pub outcome: Outcome,
}

impl Flexible {
    /// Whether these options ask for more than the tuned normal model offers.
    pub fn is_needed(options: &Options) -> bool {
        Family::of(options) != Ok(Family::Normal) || options.text("transform").is_some()
    }

    /// The normal fit with a constant scale, which also finds any separation.
    fn normal_fit(&self) -> Result<Optimum> {
        let equations = &self.latent.equations;
        let scale = if equations.binary {
            &Scale::Unit
        } else {
            &Scale::Constant
        };
        CensoredLikelihood {
            scale,
            ..equations.given(&self.outcome)
        }
        .fit(None)
    }
}

impl LatentRow for Flexible {
    #[inline(always)]
    fn loglik<R: Register, const N: usize>(
        &self,
        law: &Law,
        mean: Jet<R, N>,
        log_sigma: Jet<R, N>,
        row: usize,
    ) -> Jet<R, N> {
        let y = V::load(self.outcome.y.values(), row);
        let side = V::load(self.outcome.side.values(), row);
        let e = (y - mean) * (-log_sigma).exp();
        let log_unit = log_sigma + y * f64::from(self.latent.log.is_some());
        law.log_density_or_tail(e, side) - log_unit * (1.0 - side * side)
    }
}

impl Likelihood for Flexible {
    fn weights(&self) -> &Panel {
        &self.latent.equations.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        self.latent.regressors()
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        self.latent.row_terms(self, theta, chunk, terms);
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        self.latent.advance(theta, step)
    }
}

impl Model for Flexible {
    /// The option "binary" makes it a probit.
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let scale = data.others.remove("scale");
        let equations = if options.whole("binary") == Some(1) {
            let with_constant = |v: Panel| Panel::join(&Panel::constant(v.rows(), 1.0), &v);
            Censored::probit(data.x, scale.map(with_constant), data.weights)?
        } else {
            Censored::tobit(data.x, scale, data.limits, data.weights)?
        };
        let latent = Latent::new(equations, options)?;
        let outcome = latent.outcome(data.y);
        Ok(Self { latent, outcome })
    }

    fn fit(&self, start: Option<&Vector>) -> Result<Optimum> {
        let from = match start {
            Some(start) => start.clone(),
            None => self.latent.start_from(&self.normal_fit()?.theta),
        };
        let optimum = self.latent.climb(self, from, start.is_none())?;
        optimum.ok_or_else(|| self.latent.no_maximum())
    }

    fn report(&self, theta: &Vector) -> Report {
        self.latent.report(theta)
    }

    fn redraw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<Outcomes> {
        self.outcome = Outcome::of(
            self.latent.draw(theta, noise),
            &self.latent.equations.limits,
        );
        Ok(vec![("y", self.latent.recorded(&self.outcome))])
    }

    fn number(&self, fit: &Optimum, name: &str) -> Option<f64> {
        self.latent.number(fit, name)
    }

    fn null_loglik(&self) -> Result<Option<f64>> {
        if !self.latent.nests_constant() {
            return Ok(None);
        }
        let constant = Basis::new(Panel::constant(self.weights().rows(), 1.0), self.weights())?;
        let null = Self {
            latent: self.latent.simplified(constant, self.latent.family),
            outcome: self.outcome.clone(),
        };
        match null.fit(None) {
            Err(Error::NotConverged(_)) => Ok(None),
            fit => Ok(Some(fit?.at.value)),
        }
    }

    fn equations(&self) -> Vec<Equation> {
        self.latent.tested()
    }

    fn family(&self) -> Option<Family> {
        Some(self.latent.family)
    }

    fn support(&self, _theta: &Vector) -> Result<Support<Self>> {
        if !self.latent.equations.binary {
            return Ok(Support::Between { truncated: false });
        }
        let on = |side| {
            let mut model = self.clone();
            model.outcome.side = Panel::constant(self.weights().rows(), side);
            Possibility {
                model,
                measure: None,
            }
        };
        Ok(Support::Listed(vec![on(-1.0), on(1.0)]))
    }

    fn standardize(&self, theta: &Vector, chunk: usize, out: Standardized) {
        let known = self
            .outcome
            .y
            .part(chunk)
            .iter()
            .zip(self.outcome.side.part(chunk));
        for ((low, high), (&y, &side)) in out.low.iter_mut().zip(&mut *out.high).zip(known) {
            *low = if side < 0.0 { f64::NEG_INFINITY } else { y };
            *high = if side > 0.0 { f64::INFINITY } else { y };
        }
        self.latent.standardize(theta, chunk, out);
    }
}
