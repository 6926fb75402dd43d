//! A latent outcome, mean + sigma e, whose error follows any law: what the wider models share.

use super::censored::{Censored, Scale};
use super::contract::Options;
use super::forward::{self, Row};
use super::law::{Family, Law};
use super::likelihood::{Likelihood, advance_in_precision};
use super::limits::{Limit, Limits, Outcome};
use super::noise::Noise;
use super::report::Report;
use super::shapes;
use super::support::{Equation, Standardized};
use crate::numeric::basis::Basis;
use crate::numeric::elementary::exp;
use crate::numeric::jet::Jet;
use crate::numeric::ldl::Ldl;
use crate::numeric::newton::{EXACT, Optimum};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::vector::{Register, V, kernel};
use crate::{Error, Result, Vector};

/// The squared step at which a fit from a given start stops. That step is still taken, and a
/// statistic with the scores projected out hardly feels what is left.
pub const WARM: f64 = 1e-3;

/// The parameters are the slopes on `equations.x.q`, those of the scale, and the law's shapes.
#[derive(Clone)]
pub struct Latent {
    /// The bases, the weights, and the limits of the latent outcome.
    pub equations: Censored,
    pub family: Family,
    /// Where the latent outcome is a logarithm, the limits in the outcome's own units.
    pub log: Option<Limits>,
    /// A constant sigma is stepped in this power of 1 / sigma.
    pub power: f64,
}

/// A row's log-likelihood, from its mean and log sigma. It keeps the rules of `forward::Row`.
pub(crate) trait LatentRow {
    fn loglik<R: Register, const N: usize>(
        &self,
        law: &Law,
        mean: Jet<R, N>,
        log_sigma: Jet<R, N>,
        row: usize,
    ) -> Jet<R, N>;
}

struct Rows<'a, M>(&'a Latent, &'a M, Law);

impl<M: LatentRow, const N: usize> Row<N> for Rows<'_, M> {
    #[inline(always)]
    fn loglik<R: Register>(&self, indices: [Jet<R, N>; N], row: usize) -> Jet<R, N> {
        let Self(latent, model, law) = self;
        let (mean, log_sigma) = match latent.equations.scale {
            Scale::Unit => (indices[0], Jet::constant(0.0)),
            Scale::Constant => forward::in_precision(indices[0], indices[1 % N], latent.power),
            Scale::Varying(_) => (indices[0], indices[1 % N]),
        };
        model.loglik(law, mean, log_sigma, row)
    }
}

kernel! {
    /// `scale` holds log sigma on entry, and its inverse on exit.
    fn to_errors<R>(mean: &[f64], scale: &mut [f64], columns: [&mut [f64]; 4]) {
        let mut columns = columns;
        for at in V::<R>::steps(scale.len()) {
            let inverse = exp(-V::<R>::load(scale, at));
            inverse.store(scale, at);
            for column in &mut columns {
                ((V::<R>::load(column, at) - V::load(mean, at)) * inverse).store(column, at);
            }
        }
    }
}

fn log_of(limit: &Limit) -> Limit {
    let log = |value: f64| value.max(0.0).ln();
    match limit {
        Limit::Constant(value) => Limit::Constant(log(*value)),
        Limit::PerRow(values) => Limit::PerRow(values.map(log)),
    }
}

impl Latent {
    /// Reads the options "errors" and "transform". The limits are in the outcome's own units.
    pub fn new(mut equations: Censored, options: &Options) -> Result<Self> {
        let log = (options.text("transform") == Some("log")).then(|| equations.limits.clone());
        if let Some(Limits { left, right }) = &log {
            equations.limits = Limits {
                left: log_of(left),
                right: log_of(right),
            };
        }
        Ok(Self {
            equations,
            family: Family::of(options)?,
            log,
            power: 1.0,
        })
    }

    /// What a recorded column says of the latent outcome.
    pub fn outcome(&self, y: Panel) -> Outcome {
        let Some(limits) = &self.log else {
            return Outcome::of(y, &self.equations.limits);
        };
        let Outcome { y, side } = Outcome::of(y, limits);
        let y = y.map(f64::ln);
        Outcome { y, side }
    }

    /// The inverse of `outcome`.
    pub fn recorded(&self, outcome: &Outcome) -> Panel {
        let Some(limits) = &self.log else {
            return outcome.clone().recorded(self.equations.binary);
        };
        let mut y = outcome.y.map(|log| log.clamp(-690.0, 690.0).exp());
        for (row, (y, &side)) in y
            .values_mut()
            .iter_mut()
            .zip(outcome.side.unpadded())
            .enumerate()
        {
            if side != 0.0 {
                *y = if side < 0.0 {
                    &limits.left
                } else {
                    &limits.right
                }
                .at(row);
            }
        }
        y
    }

    pub fn law(&self, theta: &Vector) -> Law {
        self.family.at(theta.as_slice())
    }

    pub fn regressors(&self) -> Vec<Option<&Panel>> {
        let mut regressors = vec![Some(&self.equations.x.q)];
        match &self.equations.scale {
            Scale::Unit => {}
            Scale::Constant => regressors.push(None),
            Scale::Varying(v) => regressors.push(Some(&v.q)),
        }
        regressors.resize(regressors.len() + self.family.shapes(), None);
        regressors
    }

    /// The number of parameters.
    pub fn size(&self) -> usize {
        let widths = self.regressors().into_iter();
        widths.map(|x| x.map_or(1, Panel::width)).sum()
    }

    pub(crate) fn row_terms(
        &self,
        model: &impl LatentRow,
        theta: &Vector,
        chunk: usize,
        terms: &mut Scratch,
    ) {
        let (rows, x) = (Rows(self, model, self.law(theta)), self.regressors());
        match x.len() {
            1 => forward::row_terms::<1>(&rows, &x, theta, chunk, terms),
            2 => forward::row_terms::<2>(&rows, &x, theta, chunk, terms),
            3 => forward::row_terms::<3>(&rows, &x, theta, chunk, terms),
            _ => forward::row_terms::<4>(&rows, &x, theta, chunk, terms),
        }
    }

    pub fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        match self.equations.scale {
            Scale::Constant => {
                advance_in_precision(theta, step, self.equations.x.width(), self.power)
            }
            _ => theta + step,
        }
    }

    pub fn report(&self, theta: &Vector) -> Report {
        shapes::report(self.equations.report(theta), self.family, theta.as_slice())
    }

    /// Whether the model with a constant alone is a special case of this one, and is identified.
    pub fn nests_constant(&self) -> bool {
        let Censored {
            x, scale, binary, ..
        } = &self.equations;
        let has_scale = !matches!(scale, Scale::Varying(v) if !binary && !v.spans_constant());
        // A constant alone leaves the shapes of a binary model unidentified.
        x.spans_constant() && has_scale && !(*binary && self.family.shapes() > 0)
    }

    /// The same outcome on other regressors, with one scale and this law.
    pub fn simplified(&self, x: Basis, family: Family) -> Self {
        let Censored {
            limits,
            binary,
            weights,
            ..
        } = &self.equations;
        let equations = Censored {
            x,
            scale: if *binary {
                Scale::Unit
            } else {
                Scale::Constant
            },
            limits: limits.clone(),
            binary: *binary,
            weights: weights.clone(),
        };
        Self {
            equations,
            family,
            log: self.log.clone(),
            ..*self
        }
    }

    /// Answers `Model::equations`.
    pub fn tested(&self) -> Vec<Equation> {
        let scale = (!matches!(self.equations.scale, Scale::Unit)).then_some(1);
        vec![Equation {
            role: "",
            mean: 0,
            scale,
        }]
    }

    /// Finishes `Model::standardize`, once `out.low` and `out.high` bound the latent outcome.
    pub fn standardize(&self, theta: &Vector, chunk: usize, out: Standardized) {
        self.standardize_within(&self.equations.limits, theta, chunk, out);
    }

    /// The same with other limits, on the scale of the latent outcome.
    pub fn standardize_within(
        &self,
        limits: &Limits,
        theta: &Vector,
        chunk: usize,
        out: Standardized,
    ) {
        let Censored { x, scale, .. } = &self.equations;
        let (x, mut mean) = (x.q.chunk(chunk), [0.0; crate::numeric::panel::CHUNK]);
        let (slopes, rest) = theta.as_slice().split_at(x.count);
        linear_index(x, slopes, &mut mean[..x.rows]);
        match scale {
            Scale::Unit => out.inverse_sigma.fill(0.0),
            Scale::Constant => out.inverse_sigma.fill(rest[0]),
            Scale::Varying(v) => linear_index(v.q.chunk(chunk), rest, out.inverse_sigma),
        }
        limits.left.write(chunk, out.left);
        limits.right.write(chunk, out.right);
        to_errors(
            &mean,
            out.inverse_sigma,
            [out.low, out.high, out.left, out.right],
        );
    }

    /// Answers `Model::number`.
    pub fn number(&self, fit: &Optimum, name: &str) -> Option<f64> {
        shapes::number(self.family, fit.theta.as_slice(), name)
    }

    /// A start for this law, from the slopes and any log sigma of a normal fit with constant scale.
    pub fn start_from(&self, normal: &Vector) -> Vector {
        let (width, (ratio, shapes)) = (self.equations.x.width(), shapes::start(self.family));
        let mut start = normal.clone().resize_vertically(self.size(), 0.0);
        match &self.equations.scale {
            _ if self.equations.binary => start /= ratio,
            Scale::Varying(v) => start
                .rows_mut(width, v.width())
                .copy_from(&(&v.means * (normal[width] + ratio.ln()))),
            _ => start[width] += ratio.ln(),
        }
        let first = start.len() - shapes.len();
        start.as_mut_slice()[first..].copy_from_slice(shapes);
        start
    }

    /// The maximum of a likelihood of this latent outcome, if it is finite. A cold start is one
    /// from `start_from`.
    pub fn climb(
        &self,
        model: &impl Likelihood,
        start: Vector,
        is_cold: bool,
    ) -> Result<Option<Optimum>> {
        let optimum = if is_cold {
            let start = shapes::approach(model, self.family, start)?;
            shapes::maximize(model, self.family, start, EXACT)?
        } else {
            shapes::maximize(model, self.family, start, WARM)?
        };
        Ok((optimum.converged && self.is_firm(&optimum)).then_some(optimum))
    }

    /// On a ridge that rises for ever, the curvature fades along with the squared step.
    fn is_firm(&self, optimum: &Optimum) -> bool {
        let Censored {
            x, scale, weights, ..
        } = &self.equations;
        let (width, theta) = (x.width(), &optimum.theta);
        let total: f64 = weights.unpadded().iter().sum();
        let floor = (1e-9 * total).max(10.0 * optimum.decrement);
        let free =
            theta.len() - usize::from(shapes::is_normal_limit(self.family, theta.as_slice()));
        let mut information = optimum
            .at
            .information
            .view((0, 0), (free, free))
            .into_owned();
        let log_sigma = match scale {
            Scale::Constant => theta[width],
            Scale::Varying(v) if !self.equations.binary => {
                v.means.dot(&theta.rows(width, v.width()))
            }
            _ => 0.0,
        };
        for j in 0..free {
            information[(j, j)] -= floor
                * if j < width {
                    (-2.0 * log_sigma).exp()
                } else {
                    1.0
                };
        }
        Ldl::definite(&information).is_some()
    }

    /// Says what may have run away when `climb` finds nothing.
    pub fn no_maximum(&self) -> Error {
        let mut remedies = Vec::new();
        if matches!(self.equations.scale, Scale::Varying(_)) {
            remedies.push("use fewer terms in `scale`, and none that picks out a few rows");
        }
        remedies.push(match self.family {
            Family::Student | Family::SinhArcsinh if self.equations.binary => {
                "try errors=\"logistic\", since zeros and ones say little of a law's shape"
            }
            Family::Student | Family::SinhArcsinh => {
                "try another law of the errors, or the outcome's logarithm, and check that the \
                 outcome is not heaped on a few values"
            }
            _ => "look for extreme values in the data",
        });
        Error::NotConverged(format!(
            "The likelihood has no finite maximum: sigma or the law's shape runs to a limit. To \
             mend that, {}.",
            remedies.join("; or ")
        ))
    }

    /// The latent outcomes of a new sample, on the logarithm's scale if there is one.
    pub fn draw(&self, theta: &Vector, noise: &mut Noise) -> Panel {
        let mut errors = Panel::from_values(noise.errors(self.equations.rows()).as_slice());
        if !noise.is_foreign() {
            self.law(theta).map_normals(errors.values_mut());
        }
        let (mut latent, sigma) = (self.equations.mean(theta), self.equations.sigma(theta));
        for (row, error) in errors.unpadded().iter().enumerate() {
            latent.values_mut()[row] += sigma.values()[row] * noise.spread(row) * error;
        }
        latent
    }
}
