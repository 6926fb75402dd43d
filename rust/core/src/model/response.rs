//! What a model predicts from its indices, with the derivatives that the delta method needs.

use super::limits::Limits;
use crate::numeric::elementary::exp;
use crate::numeric::normal;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::truncated::between;
use crate::numeric::vector::{Register, V, kernel};

#[derive(Clone, Copy, PartialEq)]
pub enum Response {
    /// The mean of the latent outcome.
    Latent,
    /// The latent median, held within the limits.
    Median,
    /// The median of the outcome between the limits.
    TruncatedMedian,
    /// The chance of lying between the limits.
    Between,
    /// Its logarithm, which keeps its digits however far out they lie.
    LogBetween,
    /// The mean of the outcome between the limits.
    TruncatedMean,
    /// The mean of the censored outcome.
    CensoredMean,
    /// The left limit plus the mean of a lognormal amount.
    LognormalMean,
    /// The chance of being selected, or of taking part.
    Selection,
    /// The chance of being selected, where that error follows the model's law too.
    Chance,
    Mills,
    SelectedMean,
    /// The selected mean, with zero for the other rows.
    SelectedOrZero,
    /// A two-part model's mean, with the left limit for the rows that take no part.
    TwoPartTruncated,
    TwoPartLognormal,
    /// A two-part model's median, with a truncated amount or a lognormal one.
    TwoPartMedian,
    LognormalMedian,
}

/// The indices of some rows.
pub struct Indices {
    pub mean: Panel,
    pub log_sigma: Panel,
    pub selection: Panel,
    pub tau: f64,
    pub limits: Limits,
}

#[derive(Clone, Copy)]
struct Row<R> {
    mean: V<R>,
    sigma: V<R>,
    left: V<R>,
    right: V<R>,
}

/// The value, and its derivatives in the mean and in log sigma.
#[inline(always)]
fn amount<R: Register>(
    response: Response,
    Row {
        mean,
        sigma,
        left,
        right,
    }: Row<R>,
) -> [V<R>; 3] {
    let (zero, one) = (V::splat(0.0), V::splat(1.0));
    match response {
        Response::Median => {
            let inside = mean.gt(left).select(mean.lt(right).select(one, zero), zero);
            return [mean.clamp(left, right), inside, zero];
        }
        Response::LognormalMean | Response::TwoPartLognormal => {
            let value = exp(mean + sigma * sigma * 0.5);
            return [left + value, value, value * sigma * sigma];
        }
        _ => {}
    }
    let (low, high) = ((left - mean) / sigma, (right - mean) / sigma);
    if response == Response::CensoredMean && !high.lt(f64::MAX).any() && !low.abs().gt(30.0).any() {
        // One cut gives all, and the excess keeps the digits of a mean that is near the limit.
        let normal::Cut {
            density,
            above,
            below,
        } = normal::cut(low);
        let value = low.lt(0.0).select(
            mean + sigma * below.mass * below.excess,
            left + sigma * above.mass * above.excess,
        );
        return [value, above.mass, sigma * density];
    }
    let (log_mass, [_, m1, m2, m3, _]) = between(low, high);
    let (mass, inside) = (exp(log_mass), mean + sigma * m1);
    match response {
        Response::Between => [mass, mass * m1 / sigma, mass * (m2 - 1.0)],
        Response::CensoredMean => {
            let below = left.max(-1e300) * normal::cut(low.clamp(-40.0, 40.0)).below.mass;
            let above = right.min(1e300) * normal::cut(high.clamp(-40.0, 40.0)).above.mass;
            [below + above + mass * inside, mass, sigma * mass * m1]
        }
        _ => [inside, m2 - m1 * m1, sigma * (m3 - m1 * m2)],
    }
}

/// The same where a selection index enters, with the derivatives in it and in tau.
#[inline(always)]
fn with_selection<R: Register>(
    response: Response,
    row: Row<R>,
    index: V<R>,
    tau: f64,
) -> [V<R>; 5] {
    let (zero, cut, mean) = (V::splat(0.0), normal::cut(-index), row.mean);
    let (chance, mills) = (cut.above.mass, cut.above.hazard);
    let slope = -mills * cut.above.excess;
    match response {
        Response::Selection | Response::Chance => [chance, zero, zero, cut.density, zero],
        Response::Mills => [mills, zero, zero, slope, zero],
        Response::SelectedMean => [mean + mills * tau, V::splat(1.0), zero, slope * tau, mills],
        Response::SelectedOrZero => {
            let value = chance * mean + cut.density * tau;
            [
                value,
                chance,
                zero,
                cut.density * (mean - index * tau),
                cut.density,
            ]
        }
        _ => {
            let [value, by_mean, by_scale] = amount(response, row);
            let gain = value - row.left;
            [
                row.left + chance * gain,
                chance * by_mean,
                chance * by_scale,
                cut.density * gain,
                zero,
            ]
        }
    }
}

kernel! {
    /// On entry the columns hold the mean, log sigma, the selection index and the limits.
    fn respond<R>(response: Response, tau: f64, columns: [&mut [f64]; 5]) {
        for at in V::<R>::steps(columns[0].len()) {
            let (zero, one) = (V::<R>::splat(0.0), V::splat(1.0));
            let (mean, sigma) = (V::load(columns[0], at), exp(V::load(columns[1], at)));
            let row = Row { mean, sigma, left: V::load(columns[3], at), right: V::load(columns[4], at) };
            let values = match response {
                Response::Latent => [mean, one, zero, zero, zero],
                Response::Median
                | Response::Between
                | Response::TruncatedMean
                | Response::CensoredMean
                | Response::LognormalMean => {
                    let [value, by_mean, by_scale] = amount(response, row);
                    [value, by_mean, by_scale, zero, zero]
                }
                _ => with_selection(response, row, V::load(columns[2], at), tau),
            };
            for j in 0..5 {
                values[j].store(columns[j], at);
            }
        }
    }
}

impl Indices {
    /// Fills five columns with a chunk's indices and limits, and returns their height.
    pub(super) fn write(&self, chunk: usize, scratch: &mut Scratch) -> usize {
        let rows = self.mean.part(chunk).len();
        let [mean, log_sigma, selection, left, right] = scratch.split(rows);
        mean.copy_from_slice(self.mean.part(chunk));
        log_sigma.copy_from_slice(self.log_sigma.part(chunk));
        selection.copy_from_slice(self.selection.part(chunk));
        self.limits.left.write(chunk, left);
        self.limits.right.write(chunk, right);
        rows
    }

    /// Five columns: the prediction under normal errors, and its derivatives in the mean, log
    /// sigma, the selection index and tau.
    pub(super) fn respond(&self, response: Response) -> [Vec<f64>; 5] {
        let mut out = [(); 5].map(|()| Vec::with_capacity(self.mean.values().len()));
        let mut scratch = Scratch::new(5);
        for chunk in 0..self.mean.chunks() {
            let rows = self.write(chunk, &mut scratch);
            respond(response, self.tau, scratch.split(rows));
            for (j, column) in out.iter_mut().enumerate() {
                column.extend_from_slice(scratch.column(j, rows));
            }
        }
        out.iter_mut()
            .for_each(|column| column.truncate(self.mean.rows()));
        out
    }
}
