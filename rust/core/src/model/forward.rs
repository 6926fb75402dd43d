//! Row terms from one row's log-likelihood, by derivatives in forward mode.

use super::likelihood::{LOGLIK, curvature, score};
use crate::Vector;
use crate::numeric::jet::Jet;
use crate::numeric::panel::{CHUNK, Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::vector::{Register, V, kernel};

/// A log-likelihood in `N` linear indices.
pub(crate) trait Row<const N: usize> {
    /// Of the rows from `row` on, one to a lane. It must be `#[inline(always)]`, hand `R` to no
    /// closure, and be finite in the padding, where every column is zero.
    fn loglik<R: Register>(&self, indices: [Jet<R, N>; N], row: usize) -> Jet<R, N>;
}

/// `Likelihood::row_terms` for a model with these regressors, the first of which are columns.
pub(crate) fn row_terms<const N: usize>(
    model: &impl Row<N>,
    regressors: &[Option<&Panel>],
    theta: &Vector,
    chunk: usize,
    terms: &mut Scratch,
) {
    assert_eq!(regressors.len(), N, "one set of regressors for each index");
    let rows = regressors[0].map_or(0, |x| x.chunk(chunk).rows);
    let mut rest = theta.as_slice();
    for (index, regressors) in regressors.iter().enumerate() {
        let column = terms.column_mut(score(index), rows);
        match regressors {
            Some(x) => linear_index(x.chunk(chunk), rest, column),
            None => column.fill(rest[0]),
        }
        rest = &rest[regressors.map_or(1, Panel::width)..];
    }
    differentiate(Indexed(model), chunk * CHUNK, rows, terms.whole_columns());
}

/// Hides `N` from the kernel, which is generic over the register alone.
trait Lanes {
    fn fill<R: Register>(&self, first: usize, at: usize, terms: &mut [[f64; CHUNK]]);
}

struct Indexed<'a, M, const N: usize>(&'a M);

impl<M: Row<N>, const N: usize> Lanes for Indexed<'_, M, N> {
    #[inline(always)]
    fn fill<R: Register>(&self, first: usize, at: usize, terms: &mut [[f64; CHUNK]]) {
        let mut indices = [Jet::<R, N>::constant(0.0); N];
        for (i, index) in indices.iter_mut().enumerate() {
            *index = Jet::variable(V::load(&terms[score(i)], at), i);
        }
        let loglik = self.0.loglik(indices, first + at);
        loglik.value.store(&mut terms[LOGLIK], at);
        for i in 0..N {
            loglik.first[i].store(&mut terms[score(i)], at);
            for j in 0..i + 1 {
                (-loglik.second[i][j]).store(&mut terms[curvature(i, j)], at);
            }
        }
    }
}

kernel! {
    /// On entry the scores' columns hold the indices.
    fn differentiate<R>(model: impl Lanes, first: usize, rows: usize, terms: &mut [[f64; CHUNK]]) {
        for at in V::<R>::steps(rows) {
            model.fill::<R>(first, at, terms);
        }
    }
}

/// The first two indices, a mean and a constant log sigma, in the curved coordinates of
/// `advance_in_precision`. A `power` of 0 leaves them as they are.
#[inline(always)]
pub(crate) fn in_precision<R: Register, const N: usize>(
    mut mean: Jet<R, N>,
    mut log_sigma: Jet<R, N>,
    power: f64,
) -> (Jet<R, N>, Jet<R, N>) {
    if N > 1 {
        mean.second[1][0] = V::splat(power);
        log_sigma.second[1][1] = V::splat(power);
    }
    (mean, log_sigma)
}
