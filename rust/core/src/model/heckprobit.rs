//! The probit with selection of Van de Ven and van Praag (1981).

use super::censored::{Censored, CensoredLikelihood, Scale, regressor_basis};
use super::contract::{Data, Model, Options, Outcomes, take};
use super::law::Family;
use super::likelihood::{LOGLIK, Likelihood, curvature, index_of, score};
use super::limits::{Limits, Outcome};
use super::noise::Noise;
use super::report::Report;
use super::rho_search::{self, Peaks, Profile};
use super::selection::select;
use super::support::{Equation, Possibility, Standardized, Support};
use crate::numeric::basis::Basis;
use crate::numeric::bivariate::{Correlation, corner, tabulate};
use crate::numeric::elementary::{exp, ln};
use crate::numeric::ldl::Ldl;
use crate::numeric::newton::{EXACT, Optimum, maximize};
use crate::numeric::normal::{self, scalar};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::vector::{V, kernel};
use crate::{Error, Matrix, Result, Vector};

/// Two binary outcomes say less of rho than an amount does, so the profile falls more gently.
const PATIENCE: f64 = 0.01;

/// The parameters are the slopes on `x.q`, the selection's slopes, and atanh rho.
#[derive(Clone)]
pub struct Heckprobit {
    /// Orthogonal on the selected rows.
    x: Basis,
    selection: Censored,
    selected: Outcome,
    /// 1 or -1 for the two outcomes of a selected row, and 0 on the other rows.
    sides: Panel,
    /// Whether `x` is only a filler on the rows that are not selected.
    unselected_unknown: bool,
    start_rho: Option<f64>,
    peaks: Option<Peaks>,
}

fn observe(y: &Panel, selected: Panel) -> (Outcome, Panel) {
    let binary = |values| Outcome::of(values, &Limits::constant(0.0, 0.0));
    let selected = binary(selected);
    let sides = selected.weights_on(1.0, &binary(y.clone()).side);
    (selected, sides)
}

impl Heckprobit {
    /// Writes a chunk's two indices.
    fn indices(&self, theta: &Vector, chunk: usize, out: [&mut [f64]; 2]) -> Correlation {
        let (slopes, rest) = theta.as_slice().split_at(self.x.width());
        linear_index(self.x.q.chunk(chunk), slopes, out[0]);
        linear_index(self.selection.x.q.chunk(chunk), rest, out[1]);
        Correlation::from_angle(rest[rest.len() - 1])
    }

    /// The slopes of a probit on the selected rows alone.
    fn naive_slopes(&self) -> Result<Vector> {
        let sides = self.sides.unpadded();
        let rows: Vec<usize> = (0..sides.len()).filter(|&i| sides[i] != 0.0).collect();
        if rows.len() <= self.x.width() {
            return Err(Error::Unidentified(format!(
                "Only {} rows are selected, too few for {} coefficients and rho. Use fewer \
                 regressors or more rows.",
                rows.len(),
                self.x.width()
            )));
        }
        let probit = CensoredLikelihood {
            x: &self.x.on_rows(&rows),
            scale: &Scale::Unit,
            outcome: &Outcome::binary(self.sides.on_rows(&rows).unpadded()),
            weights: &self.weights().on_rows(&rows),
        };
        let fit = probit.fit(None).map_err(|error| error.among(&rows))?;
        Ok(fit.theta)
    }

    fn search(&self) -> Result<Peaks> {
        let selection = self.selection.fit(&self.selected);
        let selection = selection.map_err(|error| error.in_equation("selection"))?;
        let outcome = self.naive_slopes()?;
        let start = outcome.iter().chain(&selection.theta).copied().collect();
        let profile = Profile::new(self, start)?;
        let peaks = match self.start_rho {
            Some(rho) => Some(profile.climb(rho)?),
            None => profile.search(PATIENCE)?,
        };
        match peaks {
            Some(peaks) if peaks.optimum.at.value > peaks.independent_loglik + 1e-3 => Ok(peaks),
            _ if profile.is_flat()? => Err(Error::Unidentified(
                "The likelihood is the same for every rho, so the model is not identified. Add a \
                 regressor that moves selection but not the outcome."
                    .into(),
            )),
            _ => peaks.ok_or_else(|| {
                Error::NotConverged(
                    "The likelihood could not be maximised over rho. Add a regressor that moves \
                     selection but not the outcome, or use fewer regressors."
                        .into(),
                )
            }),
        }
    }

    /// Whether a maximum curves in every direction, as it does not where a sample is separated or
    /// rho nears its boundary.
    fn is_firm(&self, fit: &Optimum) -> bool {
        let size = fit.theta.len();
        let floor = Matrix::identity(size, size) * 1e-2;
        fit.converged
            && !rho_search::is_at_boundary(&fit.theta)
            && Ldl::definite(&(&fit.at.information - floor)).is_some()
    }
}

impl Model for Heckprobit {
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let (selected, sides) = observe(&data.y, take(&mut data.extras, "selected")?);
        let z = take(&mut data.others, "selection")?;
        Ok(Self {
            x: regressor_basis(data.x, &selected.weights_on(1.0, &data.weights))?,
            selection: Censored::probit(z, None, data.weights)?,
            selected,
            sides,
            unselected_unknown: options.whole("unselected_unknown") == Some(1),
            start_rho: options.number("start_rho"),
            peaks: None,
        })
    }

    fn fit(&self, start: Option<&Vector>) -> Result<Optimum> {
        let Some(start) = start else {
            return Ok(self.search()?.optimum);
        };
        let near = maximize(self, start.clone(), start.len(), EXACT)?;
        if self.is_firm(&near) {
            return Ok(near);
        }
        Err(Error::NotConverged(
            "The sample has no regular maximum near the parameters that drew it.".into(),
        ))
    }

    fn first_fit(&mut self) -> Result<Optimum> {
        Ok(self.peaks.insert(self.search()?).optimum.clone())
    }

    fn report(&self, theta: &Vector) -> Report {
        let rho = rho_search::rho(theta);
        Report::new(theta)
            .slopes("outcome", &self.x, 0)
            .slopes("selection", &self.selection.x, self.x.width())
            .scalar("rho", rho, &[(theta.len() - 1, 1.0 - rho * rho)])
    }

    fn redraw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<Outcomes> {
        let (rows, rho) = (self.sides.rows(), rho_search::rho(theta));
        let mut latent = index_of(&self.x.q, theta.as_slice());
        let mut index = index_of(&self.selection.x.q, &theta.as_slice()[self.x.width()..]);
        let (own, shared) = (noise.errors(rows), noise.errors(rows));
        for row in 0..rows {
            let error = shared[row] * rho + own[row] * (1.0 - rho * rho).sqrt();
            let value = &mut latent.values_mut()[row];
            *value = f64::from(*value + noise.spread(row) * error > 0.0);
            index.values_mut()[row] += shared[row];
        }
        (self.selected, self.sides) = observe(&latent, index.clone());
        Ok(select(latent.unpadded(), index.unpadded()))
    }

    fn number(&self, _fit: &Optimum, name: &str) -> Option<f64> {
        self.peaks.as_ref()?.number(name)
    }

    fn array(&self, _fit: &Optimum, name: &str) -> Option<Vec<f64>> {
        self.peaks.as_ref()?.array(name)
    }

    fn equations(&self) -> Vec<Equation> {
        let equation = |role, mean| Equation {
            role,
            mean,
            scale: None,
        };
        vec![equation("", 0), equation("selection", 1)]
    }

    fn support(&self, _theta: &Vector) -> Result<Support<Self>> {
        if self.unselected_unknown {
            return Ok(Support::Unknown);
        }
        let on = |side| {
            let sides = Panel::constant(self.sides.rows(), side);
            Possibility {
                model: Self {
                    sides,
                    ..self.clone()
                },
                measure: None,
            }
        };
        Ok(Support::Listed([-1.0, 0.0, 1.0].map(on).into()))
    }

    fn family(&self) -> Option<Family> {
        Some(Family::Normal)
    }

    fn standardize(&self, theta: &Vector, chunk: usize, out: Standardized) {
        let correlation = self.indices(theta, chunk, [out.low, out.high]);
        errors_given_selection(self.sides.part(chunk), &correlation, out.low, out.high);
    }
}

/// A prediction by name, and its derivatives in the two indices and in rho: the chance of being
/// selected and having a 1 ("both"), its logarithm, or the chance of a 1 given selection.
pub fn respond(name: &str, outcome: &Panel, selection: &Panel, rho: f64) -> Result<[Vec<f64>; 4]> {
    let logs = tabulate(outcome, selection, &Correlation::new(rho));
    let [mut values, mut by_outcome, mut by_selection, mut by_rho] =
        logs.map(|column| column.unpadded().to_vec());
    match name {
        "log_both" => return Ok([values, by_outcome, by_selection, by_rho]),
        "both" => {}
        "given_selection" => {
            for (row, index) in selection.unpadded().iter().enumerate() {
                values[row] = (values[row] - scalar::log_tail(-index)).min(0.0);
                by_selection[row] -= scalar::hazard(-index).0;
            }
        }
        _ => return Err(Error::unknown(name)),
    }
    for (row, value) in values.iter_mut().enumerate() {
        *value = value.exp();
        for slopes in [&mut by_outcome, &mut by_selection, &mut by_rho] {
            slopes[row] = if *value > 0.0 {
                slopes[row] * *value
            } else {
                0.0
            };
        }
    }
    Ok([values, by_outcome, by_selection, by_rho])
}

kernel! {
    /// On entry the first two scores' columns hold the two indices.
    fn heckprobit_terms<R>(sides: &[f64], correlation: &Correlation, terms: [&mut [f64]; score(3)]) {
        let root = correlation.root;
        for at in V::<R>::steps(sides.len()) {
            let side = V::<R>::load(sides, at);
            let selected = side.abs().gt(0.5);
            // A row that is not selected has the chance of a corner with no bound on the outcome.
            let h = selected.select(side * V::load(terms[score(0)], at), 1e6);
            let way = selected.select(1.0, -1.0);
            let k = way * V::load(terms[score(1)], at);
            let sign = selected.select(side, correlation.rho.signum());
            let found = corner(h, k, sign, correlation);
            let (by_h, by_k) = (selected.select(found.by_h, 0.0), found.by_k);
            let (by_rho, rho) = (selected.select(found.by_rho, 0.0), sign * correlation.rho);
            let by_angle = by_rho * (root * root);
            let mut values = [found.log; score(3)];
            values[score(0)] = side * by_h;
            values[score(1)] = way * by_k;
            values[score(2)] = side * by_angle;
            values[curvature(0, 0)] = by_h.mul_add(h + by_h, rho * by_rho);
            values[curvature(1, 0)] = side * (by_h * by_k - by_rho);
            values[curvature(1, 1)] = by_k.mul_add(k + by_k, rho * by_rho);
            values[curvature(2, 0)] = by_angle * found.h_given_k.mul_add(1.0 / root, by_h);
            values[curvature(2, 1)] = side * by_angle * found.k_given_h.mul_add(1.0 / root, by_k);
            values[curvature(2, 2)] = by_angle * (by_angle + rho - found.h_given_k * found.k_given_h);
            for j in LOGLIK..score(3) {
                values[j].store(terms[j], at);
            }
        }
    }
}

kernel! {
    /// Turns the two indices into the range of a standard normal error whose chance is that of the
    /// row's outcome given selection. A row that is not selected has the whole line.
    fn errors_given_selection<R>(sides: &[f64], correlation: &Correlation, low: &mut [f64], high: &mut [f64]) {
        for at in V::<R>::steps(sides.len()) {
            let (side, k) = (V::<R>::load(sides, at), V::<R>::load(high, at));
            let way = side.lt(0.0).select(-1.0, 1.0);
            let both = corner(way * V::load(low, at), k, way, correlation).log;
            let own = (both - normal::log_tail(-k).0).min(-1e-15);
            let other = ln(1.0 - exp(own));
            let cut = way * own.lt(other).select(1.0, -1.0) * normal::beyond_log_tail(own.min(other), 2);
            side.gt(0.0).select(cut, f64::NEG_INFINITY).store(low, at);
            side.lt(0.0).select(cut, f64::INFINITY).store(high, at);
        }
    }
}

impl Likelihood for Heckprobit {
    fn weights(&self) -> &Panel {
        &self.selection.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        vec![Some(&self.x.q), Some(&self.selection.x.q), None]
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let sides = self.sides.part(chunk);
        let [_, outcome, _, selection] = terms.split(sides.len());
        let correlation = self.indices(theta, chunk, [outcome, selection]);
        heckprobit_terms(sides, &correlation, terms.split(sides.len()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::tests::{assert_derivatives_at, design, latent, uneven};
    use crate::numeric::random::Stream;

    #[test]
    fn derivatives_hold_at_any_rho() {
        let data = Data {
            x: design(2, 1),
            others: [("selection".into(), design(3, 0))].into(),
            y: Panel::from_values(&latent(1)),
            extras: [("selected".into(), Panel::from_values(&latent(0)))].into(),
            limits: Limits::constant(0.0, 0.0),
            weights: uneven(),
        };
        let model = Heckprobit::new(data, &Options::default()).unwrap();
        for angle in [-2.0, 0.4] {
            let slopes = Vector::from_vec(Stream::new(13, 0).normal_vec(5)) * 0.5;
            assert_derivatives_at(&model, slopes.push(angle));
        }
    }
}
