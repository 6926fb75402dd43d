//! Interval regression: each outcome is known exactly, to one side of a bound, or between two.

use std::sync::{Arc, OnceLock};

use super::censored::{Censored, Scale};
use super::contract::{Data, Model, Options, Outcomes, take};
use super::grid::{Cell, Grid};
use super::latent::{Latent, LatentRow};
use super::law::{Family, Law};
use super::likelihood::{Likelihood, is_perfect_fit, least_squares};
use super::limits::{Limit, Limits};
use super::noise::Noise;
use super::report::Report;
use super::separation;
use super::support::{Equation, Possibility, Standardized, Support};
use crate::numeric::basis::Basis;
use crate::numeric::elementary::{ln, ln_1p};
use crate::numeric::jet::Jet;
use crate::numeric::newton::Optimum;
use crate::numeric::panel::{CHUNK, Panel, Scratch};
use crate::numeric::vector::Register;
use crate::{Error, Result, Vector};

/// The expected form of a test sums over every band, and is not offered past this many.
const MOST_LISTED: usize = 64;

/// A clone shares all its columns, since the tests make one for each band.
#[derive(Clone)]
pub struct Intreg {
    latent: Arc<Latent>,
    /// In the outcome's own units: equal for an exact value, and infinite where open. For a
    /// logarithm, a lower end that is not positive is open too.
    ends: Arc<[Limit; 2]>,
    /// That of the user's sample, found when first needed.
    grid: Arc<OnceLock<Grid>>,
}

impl Intreg {
    fn floor(&self) -> f64 {
        if self.latent.log.is_some() {
            0.0
        } else {
            f64::NEG_INFINITY
        }
    }

    fn bands(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let ([lower, upper], floor) = (&*self.ends, self.floor());
        (0..self.weights().rows()).map(move |row| (lower.at(row).max(floor), upper.at(row)))
    }

    fn grid(&self) -> &Grid {
        self.grid
            .get_or_init(|| Grid::of(self.bands(), self.floor()))
    }

    /// An end on the scale of the latent outcome.
    fn latent_end(&self, end: f64) -> f64 {
        if self.latent.log.is_some() {
            end.max(0.0).ln()
        } else {
            end
        }
    }

    fn with_ends(&self, ends: [Limit; 2]) -> Self {
        Self {
            ends: Arc::new(ends),
            ..self.clone()
        }
    }

    /// The bands in which each row would record these values.
    fn recorded(&self, values: impl Iterator<Item = f64>) -> [Panel; 2] {
        let grid = self.grid();
        let record = |(value, ends)| grid.record(value, ends);
        let (lower, upper): (Vec<f64>, Vec<f64>) = values.zip(self.bands()).map(record).unzip();
        [Panel::from_values(&lower), Panel::from_values(&upper)]
    }

    /// For each row, a latent value that stands for its band, and the side on which that is open.
    fn points(&self) -> (Panel, Vec<f64>) {
        let floor = self.floor();
        let (points, sides): (Vec<f64>, Vec<f64>) = self
            .bands()
            .map(|(low, high)| {
                let (below, above) = (low <= floor, high == f64::INFINITY);
                let ends = (
                    if below { high } else { low },
                    if above { low } else { high },
                );
                let side = f64::from(i8::from(above) - i8::from(below));
                (
                    0.5 * (self.latent_end(ends.0) + self.latent_end(ends.1)),
                    side,
                )
            })
            .unzip();
        (Panel::from_values(&points), sides)
    }

    fn simplified(&self, x: Basis, family: Family) -> Self {
        Self {
            latent: Arc::new(self.latent.simplified(x, family)),
            ..self.clone()
        }
    }

    /// The fit with normal errors of one scale. It is concave, so a failure is the data's.
    fn plain_fit(&self) -> Result<Optimum> {
        let Censored {
            x, binary, weights, ..
        } = &self.latent.equations;
        let ((points, sides), width) = (self.points(), x.width());
        let mut start = least_squares(&x.q, &points, weights);
        if *binary {
            start = start.remove_row(width);
        } else if is_perfect_fit(&start, width) {
            if sides.iter().all(|&side| side != 0.0) {
                return Err(Error::Unidentified(
                    "Every row is open on one side, and the regressors give its bound exactly, so \
                     sigma is not identified. Leave the bound out of the regressors, or use tk.probit."
                        .into(),
                ));
            }
            start[width] = start.rows(0, width).norm().max(1e-100).ln();
        }
        match self.latent.climb(self, start, true)? {
            Some(fit) if *binary || !is_perfect_fit(&fit.theta, width) => Ok(fit),
            _ => {
                separation::check(x, &sides)?;
                Err(self.why_no_maximum(&sides))
            }
        }
    }

    fn why_no_maximum(&self, sides: &[f64]) -> Error {
        if self.latent.equations.binary {
            return self.latent.no_maximum();
        }
        let mut text = String::from(
            "The likelihood has no maximum. Sigma runs to zero if the regressors can place every \
             row within its band: then use fewer regressors, more rows or narrower bands.",
        );
        if sides.iter().all(|&side| side != 0.0) {
            text += " It runs to infinity if rows are no likelier to lie below a higher bound: \
                     check which end is the lower.";
        }
        Error::Unidentified(text)
    }

    /// Whether every row only tells on which side of one cut it lies, as in a probit, and the
    /// regressors can absorb that cut.
    fn is_binary(&self) -> bool {
        let (floor, first) = (self.floor(), (self.ends[0].at(0), self.ends[1].at(0)));
        let cut = if first.1 < f64::INFINITY {
            first.1
        } else {
            first.0
        };
        self.bands()
            .all(|band| band == (floor, cut) || band == (cut, f64::INFINITY))
            && (self.latent_end(cut) == 0.0 || self.latent.equations.x.spans_constant())
    }

    /// The one stretch of exact values, where all beyond it is censored as in a Tobit.
    fn seen_range(&self) -> Option<Cell> {
        let Grid::Common(cells) = self.grid() else {
            return None;
        };
        let at = cells.iter().position(|cell| cell.is_exact)?;
        let mut others = cells.iter().filter(|cell| cell.is_exact).skip(1);
        (at <= 1 && cells.len() - at <= 2 && others.next().is_none()).then_some(cells[at])
    }

    fn can_be_listed(&self) -> bool {
        match self.grid() {
            Grid::Common(cells) => {
                cells.len() <= MOST_LISTED && cells.iter().all(|cell| !cell.is_exact)
            }
            grid => *grid == Grid::OwnCut,
        }
    }
}

impl LatentRow for Intreg {
    #[inline(always)]
    fn loglik<R: Register, const N: usize>(
        &self,
        law: &Law,
        mean: Jet<R, N>,
        log_sigma: Jet<R, N>,
        row: usize,
    ) -> Jet<R, N> {
        let mut low = self.ends[0].load::<R>(row);
        let mut high = self.ends[1].load::<R>(row);
        // Taken before the ends are standardised, which would cost a narrow band its digits.
        let mut width = high - low;
        let is_band = width.gt(0.0);
        let mut log_unit = log_sigma;
        if self.latent.log.is_some() {
            let (has_low, has_high) = (low.gt(0.0), high.lt(f64::MAX));
            let closed = has_high.select(ln_1p(width / low), f64::INFINITY);
            width = has_low.select(closed, f64::INFINITY);
            low = has_low.select(ln(low), f64::NEG_INFINITY);
            high = has_high.select(high.gt(0.0).select(ln(high), 0.0), f64::INFINITY);
            log_unit = log_unit + high;
        }
        let inverse = (-log_sigma).exp();
        let top = (high - mean) * inverse;
        let mut loglik = Jet::constant(0.0);
        if width.lt(f64::MIN_POSITIVE).any() {
            loglik = law.log_density(top) - log_unit;
        }
        if is_band.any() {
            // An exact row is given an open band, which is the cheapest.
            let low = is_band.select(low, f64::NEG_INFINITY);
            let width = is_band.select(width, f64::INFINITY);
            let mass = law.log_band((low - mean) * inverse, top, inverse * width);
            loglik = Jet::select(is_band, mass, loglik);
        }
        loglik
    }
}

impl Likelihood for Intreg {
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

impl Model for Intreg {
    /// The option "may_be_binary" lets sigma be 1 where it has no estimate.
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let scale = data.others.remove("scale");
        let may_be_binary = options.whole("may_be_binary") == Some(1);
        let spare = scale.as_ref().filter(|_| may_be_binary).cloned();
        let equations = Censored::tobit(data.x, scale, data.limits, data.weights)?;
        let mut model = Self {
            latent: Arc::new(Latent::new(equations, options)?),
            ends: Arc::new(
                [
                    take(&mut data.extras, "lower")?,
                    take(&mut data.extras, "upper")?,
                ]
                .map(Limit::PerRow),
            ),
            grid: Arc::default(),
        };
        if may_be_binary && model.is_binary() {
            let equations = &mut Arc::make_mut(&mut model.latent).equations;
            let ones = Panel::constant(equations.rows(), 1.0);
            let scale = spare.map(|v| Panel::join(&ones, &v));
            equations.scale = Censored::probit(ones, scale, equations.weights.clone())?.scale;
            equations.binary = true;
        }
        Ok(model)
    }

    fn fit(&self, start: Option<&Vector>) -> Result<Optimum> {
        let Censored { x, scale, .. } = &self.latent.equations;
        let is_plain = self.latent.family == Family::Normal && !matches!(scale, Scale::Varying(_));
        let from = match start {
            Some(start) => start.clone(),
            None if is_plain => return self.plain_fit(),
            None => {
                let plain = self.simplified(x.clone(), Family::Normal).plain_fit()?;
                self.latent.start_from(&plain.theta)
            }
        };
        let optimum = self.latent.climb(self, from, start.is_none())?;
        optimum.ok_or_else(|| self.latent.no_maximum())
    }

    fn report(&self, theta: &Vector) -> Report {
        self.latent.report(theta)
    }

    fn redraw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<Outcomes> {
        if *self.grid() == Grid::Unknown {
            return Err(Error::NotApplicable(
                "The rows share no set of bands, so those that a row could have had are unknown."
                    .into(),
            ));
        }
        let mut values = self.latent.draw(theta, noise);
        if self.latent.log.is_some() {
            values = values.map(|log| log.clamp(-690.0, 690.0).exp());
        }
        let [lower, upper] = self.recorded(values.unpadded().iter().copied());
        self.ends = Arc::new([lower.clone(), upper.clone()].map(Limit::PerRow));
        Ok(vec![("lower", lower), ("upper", upper)])
    }

    fn number(&self, fit: &Optimum, name: &str) -> Option<f64> {
        match name {
            "binary" => Some(f64::from(self.latent.equations.binary)),
            "has_grid" => Some(f64::from(*self.grid() != Grid::Unknown)),
            "has_support" => Some(f64::from(
                self.can_be_listed() || self.seen_range().is_some(),
            )),
            _ => self.latent.number(fit, name),
        }
    }

    fn null_loglik(&self) -> Result<Option<f64>> {
        if !self.latent.nests_constant() {
            return Ok(None);
        }
        let constant = Basis::new(Panel::constant(self.weights().rows(), 1.0), self.weights())?;
        match self.simplified(constant, self.latent.family).fit(None) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            fit => Ok(fit.ok().map(|fit| fit.at.value)),
        }
    }

    fn equations(&self) -> Vec<Equation> {
        self.latent.tested()
    }

    fn family(&self) -> Option<Family> {
        Some(self.latent.family)
    }

    fn support(&self, _theta: &Vector) -> Result<Support<Self>> {
        let possibility = |ends| Possibility {
            model: self.with_ends(ends),
            measure: None,
        };
        Ok(match self.grid() {
            _ if self.seen_range().is_some() => Support::Between { truncated: false },
            _ if !self.can_be_listed() => Support::Unknown,
            Grid::Common(cells) => {
                let ends = cells
                    .iter()
                    .map(|cell| [cell.low, cell.high].map(Limit::Constant));
                Support::Listed(ends.map(possibility).collect())
            }
            _ => {
                let ends = |value| self.recorded(std::iter::repeat(value)).map(Limit::PerRow);
                Support::Listed([f64::MIN, f64::MAX].map(ends).map(possibility).into())
            }
        })
    }

    fn standardize(&self, theta: &Vector, chunk: usize, out: Standardized) {
        let count = self.weights().rows() - chunk * CHUNK;
        for (end, column) in self.ends.iter().zip([&mut *out.low, &mut *out.high]) {
            end.write(chunk, column);
            for (row, value) in column.iter_mut().enumerate() {
                *value = if row < count {
                    self.latent_end(*value)
                } else {
                    0.0
                };
            }
        }
        let limits = self
            .seen_range()
            .map_or([f64::NEG_INFINITY, f64::INFINITY], |seen| {
                [seen.low, seen.high].map(|end| self.latent_end(end))
            });
        self.latent
            .standardize_within(&Limits::constant(limits[0], limits[1]), theta, chunk, out);
    }
}
