//! Truncated regression, with any law of the errors.

use super::censored::{Censored, Scale};
use super::contract::{Data, Model, Options, Outcomes};
use super::latent::{Latent, LatentRow, WARM};
use super::law::{Family, Law};
use super::likelihood::{self, Likelihood};
use super::limits::{Limit, Limits, Outcome};
use super::noise::Noise;
use super::report::Report;
use super::support::{Standardized, Support};
use crate::numeric::jet::Jet;
use crate::numeric::newton::{EXACT, Optimum, maximize};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::vector::{Register, V};
use crate::{Error, Result, Vector};

/// Rows of weight zero take no part.
#[derive(Clone)]
pub struct Truncated {
    pub latent: Latent,
    /// On the scale of the latent outcome.
    pub y: Panel,
}

/// A study's own errors are drawn again until they fall between the limits, this often at most.
const MOST_TRIES: usize = 1_000_000;

impl Truncated {
    fn is_plain(&self) -> bool {
        self.latent.family == Family::Normal
            && matches!(self.latent.equations.scale, Scale::Constant)
    }

    fn least_squares(&self) -> Result<Vector> {
        let Censored { x, weights, .. } = &self.latent.equations;
        let rows = weights.values().iter().filter(|&&w| w > 0.0).count();
        let width = x.width();
        if rows <= width {
            return Err(Error::Unidentified(format!(
                "Only {rows} rows lie between the limits, too few for {width} coefficients and sigma. \
                 Check the limits, or use fewer regressors or more rows."
            )));
        }
        let start = likelihood::least_squares(&x.q, &self.y, weights);
        if likelihood::is_perfect_fit(&start, width) {
            return Err(likelihood::perfect_fit());
        }
        Ok(start)
    }

    /// A Cauchy law on the outcome's quartiles, for t errors that lead least squares astray.
    fn wild_start(&self) -> Vector {
        let Censored { x, weights, .. } = &self.latent.equations;
        let rows = self.y.unpadded().iter().zip(weights.values());
        let mut seen: Vec<f64> = rows.filter(|row| *row.1 > 0.0).map(|row| *row.0).collect();
        seen.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 2, 3].map(|quarter| seen[seen.len() * quarter / 4]);
        let constant = (&x.means * median).push((0.5 * (high - low)).ln());
        let mut start = self.latent.start_from(&constant);
        start[self.latent.size() - 1] = 1.0;
        start
    }

    fn no_maximum(&self) -> Error {
        let Limits { left, right } = &self.latent.equations.limits;
        if !left.exists() && !right.exists() || self.latent.log.is_some() {
            return self.latent.no_maximum();
        }
        Error::NotConverged(format!(
            "{} A truncated law also runs away when the outcome's density is highest at the limit: \
             then use transform=\"log\", or in a two-part model outcome=\"lognormal\".",
            self.latent.no_maximum()
        ))
    }

    /// The normal likelihood with a constant sigma is concave in its natural parameters.
    fn plain_fit(&self, start: Vector, tolerance: f64) -> Result<Optimum> {
        let width = self.latent.equations.x.width();
        let ceiling = start[width] + 300f64.ln();
        let optimum = maximize(self, start, width + 1, tolerance)?;
        if !optimum.converged || optimum.theta[width] > ceiling {
            return Err(Error::NotConverged(
                "The truncated normal likelihood has no maximum: sigma grows without end, as it does \
                 when the outcome falls away from the limit no faster than an exponential law. Model \
                 its logarithm, or in a two-part model use outcome=\"lognormal\"."
                    .into(),
            ));
        }
        Ok(optimum)
    }

    /// Replaces `y` with a draw at `theta`.
    fn draw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<()> {
        let equations = &self.latent.equations;
        let (rows, Limits { left, right }) = (equations.rows(), &equations.limits);
        let (mean, mut sigma) = (equations.mean(theta), equations.sigma(theta));
        let [mut low, mut high] = [left, right].map(|limit| limit.to_panel(rows));
        for (row, sigma) in sigma.values_mut()[..rows].iter_mut().enumerate() {
            *sigma *= noise.spread(row);
        }
        for cuts in [&mut low, &mut high] {
            let cuts = cuts.values_mut()[..rows].iter_mut();
            for ((cut, mean), sigma) in cuts.zip(mean.values()).zip(sigma.values()) {
                *cut = (*cut - mean) / sigma;
            }
        }
        let mut errors = Panel::from_values(noise.errors(rows).as_slice());
        if noise.is_foreign() {
            reject_outside(&mut errors, low.values(), high.values(), noise)?;
        } else {
            let law = self.latent.law(theta);
            high.values_mut()[rows..].fill(f64::INFINITY);
            law.map_normals_between(low.values(), high.values(), errors.values_mut());
        }
        let parts = errors
            .unpadded()
            .iter()
            .zip(mean.values())
            .zip(sigma.values());
        for (row, (y, ((error, mean), sigma))) in
            self.y.values_mut().iter_mut().zip(parts).enumerate()
        {
            *y = mean + sigma * error;
            if !(left.at(row) < *y && *y < right.at(row)) {
                *y = y.max(left.at(row).next_up()).min(right.at(row).next_down());
            }
        }
        Ok(())
    }
}

fn reject_outside(errors: &mut Panel, low: &[f64], high: &[f64], noise: &mut Noise) -> Result<()> {
    let rows = errors.rows();
    let mut spare = std::iter::repeat_with(|| noise.errors(rows).as_slice().to_vec()).flatten();
    for (row, error) in errors.values_mut()[..rows].iter_mut().enumerate() {
        let mut tries = std::iter::once(*error)
            .chain(spare.by_ref())
            .take(MOST_TRIES);
        *error = tries
            .find(|&e| low[row] < e && e < high[row])
            .ok_or_else(|| {
                Error::NotApplicable(
                    "With these errors some rows almost never fall between the limits. Leave out \
                 `errors` to draw from the fit's own law."
                        .into(),
                )
            })?;
    }
    Ok(())
}

impl LatentRow for Truncated {
    #[inline(always)]
    fn loglik<R: Register, const N: usize>(
        &self,
        law: &Law,
        mean: Jet<R, N>,
        log_sigma: Jet<R, N>,
        row: usize,
    ) -> Jet<R, N> {
        let limits = &self.latent.equations.limits;
        let (y, inverse) = (V::load(self.y.values(), row), (-log_sigma).exp());
        let log_mass = match limits.single() {
            Some((&Limit::Constant(limit), side)) => {
                law.log_tail((V::splat(limit) - mean) * inverse, side)
            }
            _ => law.log_mass(
                (limits.left.load(row) - mean) * inverse,
                (limits.right.load(row) - mean) * inverse,
            ),
        };
        let log_unit = log_sigma + y * f64::from(self.latent.log.is_some());
        law.log_density((y - mean) * inverse) - log_unit - log_mass
    }
}

impl Likelihood for Truncated {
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

impl Model for Truncated {
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let scale = data.others.remove("scale");
        let equations = Censored::tobit(data.x, scale, data.limits, data.weights)?;
        let mut latent = Latent::new(equations, options)?;
        if latent.family == Family::Normal {
            latent.power = 2.0;
        }
        let y = if latent.log.is_some() {
            data.y.map(f64::ln)
        } else {
            data.y
        };
        Ok(Self { latent, y })
    }

    fn fit(&self, start: Option<&Vector>) -> Result<Optimum> {
        let from = match start {
            Some(start) => start.clone(),
            None => self.latent.start_from(&self.least_squares()?),
        };
        if self.is_plain() {
            return self.plain_fit(from, if start.is_some() { WARM } else { EXACT });
        }
        let mut optimum = self.latent.climb(self, from, start.is_none())?;
        if optimum.is_none() && start.is_none() && self.latent.family == Family::Student {
            optimum = self.latent.climb(self, self.wild_start(), true)?;
        }
        optimum.ok_or_else(|| self.no_maximum())
    }

    fn report(&self, theta: &Vector) -> Report {
        self.latent.report(theta)
    }

    fn redraw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<Outcomes> {
        self.draw(theta, noise)?;
        let (y, side) = (self.y.clone(), Panel::zeros(self.y.rows(), 1));
        Ok(vec![("y", self.latent.recorded(&Outcome { y, side }))])
    }

    fn number(&self, fit: &Optimum, name: &str) -> Option<f64> {
        self.latent.number(fit, name)
    }

    fn family(&self) -> Option<Family> {
        Some(self.latent.family)
    }

    fn support(&self, _theta: &Vector) -> Result<Support<Self>> {
        Ok(Support::Between { truncated: true })
    }

    fn standardize(&self, theta: &Vector, chunk: usize, out: Standardized) {
        out.low.copy_from_slice(self.y.part(chunk));
        out.high.copy_from_slice(self.y.part(chunk));
        self.latent.standardize(theta, chunk, out);
    }
}
