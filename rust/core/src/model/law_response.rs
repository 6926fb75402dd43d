//! Predictions under any law of the errors, of the outcome or of its logarithm.

use super::law::{Family, Law};
use super::law_means::{Band, Slopes, if_finite};
use super::response::{Indices, Response};
use crate::numeric::elementary::ln;
use crate::numeric::jet::Jet;
use crate::numeric::normal;
use crate::numeric::panel::{CHUNK, Scratch};
use crate::numeric::parallel;
use crate::numeric::vector::{Register, V, kernel};
use crate::{Error, Result};

/// What is predicted, and under which law.
struct Quantity {
    response: Response,
    law: Law,
    /// The index is that of the outcome's logarithm.
    log: bool,
    /// The outcome is the left limit plus an amount that has no limits.
    is_excess: bool,
    tau: f64,
}

/// The prediction, and its derivatives in the mean, log sigma, the selection index, tau and the
/// two places of the shapes.
const COLUMNS: usize = 7;

#[inline(always)]
fn columns_of<R: Register>(value: Slopes<R>, by_index: V<R>, by_tau: V<R>) -> [V<R>; COLUMNS] {
    let [by_mean, by_scale, first, second] = value.first;
    [
        value.value,
        by_mean,
        by_scale,
        by_index,
        by_tau,
        first,
        second,
    ]
}

impl Quantity {
    /// A limit on the scale of the index.
    #[inline(always)]
    fn latent_limit<R: Register>(&self, limit: V<R>) -> V<R> {
        if !self.log {
            return limit;
        }
        let log = limit.gt(f64::MAX).select(limit, ln(limit));
        limit.gt(f64::MIN_POSITIVE).select(log, f64::NEG_INFINITY)
    }

    /// The quantities of a selection model, whose selection error has this law too.
    #[inline(always)]
    fn selected<R: Register>(&self, mean: V<R>, index: V<R>) -> [V<R>; COLUMNS] {
        let band = Band::new(
            &self.law,
            -Jet::variable(index, 1),
            Jet::constant(f64::INFINITY),
        );
        let (chance, mills) = (band.log_mass.exp(), band.mean(&self.law));
        let selected = Jet::variable(mean, 0) + mills * self.tau;
        let (mut value, by_tau) = match self.response {
            Response::Chance => (chance, V::splat(0.0)),
            Response::Mills => (mills, V::splat(0.0)),
            Response::SelectedMean => (selected, mills.value),
            _ => (selected * chance, mills.value * chance.value),
        };
        let by_index = std::mem::replace(&mut value.first[1], V::splat(0.0));
        columns_of(value, by_index, by_tau)
    }

    #[inline(always)]
    fn of<R: Register>(&self, [mean, log_sigma, index, left, right]: [V<R>; 5]) -> [V<R>; COLUMNS] {
        use Response::*;
        let (law, zero) = (&self.law, V::splat(0.0));
        if matches!(
            self.response,
            Chance | Mills | SelectedMean | SelectedOrZero
        ) {
            return self.selected(mean, index);
        }
        let (mean, sigma) = (Slopes::variable(mean, 0), Jet::variable(log_sigma, 1).exp());
        let (low, high) = if self.is_excess || matches!(self.response, Latent | Median) {
            (V::splat(f64::NEG_INFINITY), V::splat(f64::INFINITY))
        } else {
            (self.latent_limit(left), self.latent_limit(right))
        };
        let band = Band::new(law, (low - mean) / sigma, (high - mean) / sigma);
        match self.response {
            Between => return columns_of(band.log_mass.exp(), zero, zero),
            LogBetween => return columns_of(band.log_mass, zero, zero),
            _ => {}
        }
        let (origin, cut) = (
            if self.is_excess { left } else { zero },
            normal::cut(-index),
        );
        let chance = cut.above.mass;
        if matches!(
            self.response,
            Median | TruncatedMedian | TwoPartMedian | LognormalMedian
        ) {
            let has_parts = matches!(self.response, TwoPartMedian | LognormalMedian);
            let share = if has_parts {
                (0.5 / chance).min(1.0 - 1e-15)
            } else {
                V::splat(0.5)
            };
            let (error, by_log_share) = band.quantile(law, share);
            let latent = mean + sigma * error;
            let (value, stretch) = if self.log {
                (latent.exp() + origin, latent.exp().value)
            } else {
                (latent, V::splat(1.0))
            };
            let (floor, ceiling) = (Jet::constant(left), Jet::constant(right));
            let value = Jet::select(value.value.lt(right), value, ceiling);
            if !has_parts {
                return columns_of(Jet::select(value.value.gt(left), value, floor), zero, zero);
            }
            let by_index = -stretch * sigma.value * by_log_share * cut.above.hazard;
            let mostly = chance.gt(0.5);
            return columns_of(
                Jet::select(mostly, value, floor),
                mostly.select(by_index, 0.0),
                zero,
            );
        }
        let inside = if self.log {
            mean.exp() * band.exponential_mean(law, sigma) + origin
        } else {
            mean + sigma * band.mean(law)
        };
        match self.response {
            CensoredMean => {
                let below = if_finite(low, law.log_tail(band.low, -1.0).exp() * left);
                let above = if_finite(high, law.log_tail(band.high, 1.0).exp() * right);
                columns_of(below + above + band.log_mass.exp() * inside, zero, zero)
            }
            TwoPartTruncated | TwoPartLognormal => {
                let gain = inside - left;
                columns_of(gain * chance + left, cut.density * gain.value, zero)
            }
            _ => columns_of(inside, zero, zero),
        }
    }

    /// Why the mean that this quantity needs is infinite on some of these rows.
    fn why_no_mean(&self, indices: &Indices) -> Option<String> {
        use Response::*;
        let is_open = |row: usize| match self.response {
            Between | LogBetween | Chance | Median | TruncatedMedian | TwoPartMedian
            | LognormalMedian => false,
            TruncatedMean | CensoredMean => {
                let (left, right) = (indices.limits.left.at(row), indices.limits.right.at(row));
                right.is_infinite() || (left.is_infinite() && !self.log)
            }
            _ => true,
        };
        let open = (0..indices.mean.rows()).filter(|&row| is_open(row));
        let sigma = open
            .map(|row| indices.log_sigma.values()[row])
            .reduce(f64::max)?
            .exp();
        match &self.law {
            Law::Student(_) if self.log => Some("its logarithm has t errors".into()),
            Law::Student(t) if t.df() <= 1.0 => Some(format!(
                "its t errors have df = {:.3}, which is not above 1",
                t.df()
            )),
            Law::Logistic if self.log && sigma >= 1.0 => Some(format!(
                "its logarithm has logistic errors whose sigma reaches {sigma:.3}, which is not below 1"
            )),
            Law::SinhArcsinh { tail, .. } if self.log && *tail <= 0.5 => Some(format!(
                "its logarithm has errors with tail = {tail:.3}, which is not above 0.5"
            )),
            _ => None,
        }
    }
}

kernel! {
    /// On entry the columns hold the mean, log sigma, the selection index and the limits.
    fn respond<R>(quantity: &Quantity, rows: usize, columns: &mut [[f64; CHUNK]]) {
        for at in V::<R>::steps(rows) {
            let mut inputs = [V::<R>::splat(0.0); 5];
            for (input, column) in inputs.iter_mut().zip(&*columns) {
                *input = V::load(column, at);
            }
            for (value, column) in quantity.of(inputs).iter().zip(&mut *columns) {
                value.store(column, at);
            }
        }
    }
}

impl Indices {
    /// The columns of `respond`, then the derivatives in `shapes`, which are as they are reported.
    pub fn respond_under(
        &self,
        response: Response,
        (family, shapes): (Family, &[f64]),
        log: bool,
    ) -> Result<Vec<Vec<f64>>> {
        use Response::*;
        let is_general = matches!(
            response,
            LogBetween | TruncatedMedian | TwoPartMedian | LognormalMedian
        );
        let is_normal = family == Family::Normal && !log && !is_general;
        // A two-part model's probit is normal, whatever the law of its amount.
        if is_normal || response == Selection {
            return Ok(self.respond(response).into());
        }
        let (working, slopes): (Vec<f64>, Vec<f64>) = match family {
            Family::Student => (vec![1.0 / shapes[0]], vec![-shapes[0].powi(-2)]),
            Family::SinhArcsinh => (vec![shapes[0], shapes[1].ln()], vec![1.0, 1.0 / shapes[1]]),
            _ => Default::default(),
        };
        let is_excess = matches!(response, LognormalMean | TwoPartLognormal | LognormalMedian);
        let quantity = Quantity {
            response,
            law: family.at(&working),
            log: log || is_excess,
            is_excess,
            tau: self.tau,
        };
        if let Some(reason) = quantity.why_no_mean(self) {
            return Err(Error::NotApplicable(format!(
                "The outcome has no mean, because {reason}. Use kind=\"median\"."
            )));
        }
        let mut out = vec![Vec::new(); COLUMNS];
        let mut scratch = Scratch::new(COLUMNS);
        for chunk in 0..self.mean.chunks() {
            parallel::checkpoint()?;
            let rows = self.write(chunk, &mut scratch);
            respond(&quantity, rows, scratch.whole_columns());
            for (j, column) in out.iter_mut().enumerate() {
                column.extend_from_slice(scratch.column(j, rows));
            }
        }
        out.drain(5..COLUMNS - slopes.len());
        for (column, slope) in out[5..].iter_mut().zip(slopes) {
            column.iter_mut().for_each(|value| *value *= slope);
        }
        out.iter_mut()
            .for_each(|column| column.truncate(self.mean.rows()));
        Ok(out)
    }
}
