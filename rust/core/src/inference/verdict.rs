//! From statistics to p-values and critical values.

use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::{chi_squared, normal};
use crate::{Matrix, Vector};

pub const LEVELS: [f64; 3] = [0.10, 0.05, 0.01];

/// Asymptotically chi-squared. With `df` zero it is a signed, standard normal statistic instead,
/// judged by its size.
#[derive(Clone, Copy, Debug)]
pub struct Statistic {
    pub value: f64,
    pub df: usize,
}

impl Statistic {
    pub const FAILED: Self = Self {
        value: f64::NAN,
        df: 0,
    };

    /// The quadratic form of `contrast` in a generalised inverse of its covariance.
    pub fn wald(contrast: &Vector, covariance: &Matrix) -> Self {
        let factors = Ldl::new(covariance, DEPENDENT);
        Self::chi_squared(factors.solve(contrast).dot(contrast), factors.rank_from(0))
    }

    pub fn chi_squared(value: f64, df: usize) -> Self {
        if df == 0 || !value.is_finite() {
            Self::FAILED
        } else {
            Self { value, df }
        }
    }

    /// The quantity that is large under the alternative, for this statistic or a draw of it.
    pub fn size(&self, value: f64) -> f64 {
        if self.df == 0 { value.abs() } else { value }
    }

    /// NaN for a failed statistic, and for a negative one that should be chi-squared.
    pub fn asymptotic_pvalue(&self) -> f64 {
        match self.df {
            _ if self.size(self.value).is_nan() || self.size(self.value) < 0.0 => f64::NAN,
            0 => 2.0 * normal::scalar::tail(self.value.abs()),
            df => chi_squared::tail(self.value, df),
        }
    }

    pub fn asymptotic_critical_values(&self) -> [f64; 3] {
        LEVELS.map(|level| match self.df {
            0 => normal::scalar::upper_quantile(level / 2.0),
            df => chi_squared::upper_quantile(level, df),
        })
    }

    /// (1 + draws at least as large) / (1 + draws), leaving out failed draws.
    pub fn bootstrap_pvalue(&self, draws: impl Iterator<Item = f64>) -> f64 {
        let (mut larger, mut count) = (1.0, 1.0);
        for draw in draws.filter(|draw| !draw.is_nan()) {
            larger += f64::from(self.size(draw) >= self.size(self.value));
            count += 1.0;
        }
        if count == 1.0 || self.value.is_nan() {
            f64::NAN
        } else {
            larger / count
        }
    }

    /// The order statistics past which the p-value is at most each level; infinite where there are
    /// too few draws to reach it.
    pub fn bootstrap_critical_values(&self, draws: impl Iterator<Item = f64>) -> [f64; 3] {
        let mut sizes: Vec<f64> = draws
            .filter(|draw| !draw.is_nan())
            .map(|draw| self.size(draw))
            .collect();
        LEVELS.map(
            |level| match (level * (sizes.len() + 1) as f64 + 1e-9) as usize {
                0 => f64::INFINITY,
                rank => {
                    *sizes
                        .select_nth_unstable_by(rank - 1, |a, b| b.total_cmp(a))
                        .1
                }
            },
        )
    }
}

/// The smallest of several bootstrap p-values, referred to its own bootstrap law. `draws` has a row
/// a replication. The sample is ranked among the draws as one of them, so all are exchangeable.
pub fn joint_pvalue(observed: &[Statistic], draws: &[f64]) -> f64 {
    let mut smallest = vec![f64::NAN; draws.len() / observed.len() + 1];
    for (j, statistic) in observed
        .iter()
        .enumerate()
        .filter(|(_, statistic)| !statistic.value.is_nan())
    {
        let column =
            std::iter::once(&statistic.value).chain(draws.iter().skip(j).step_by(observed.len()));
        let sizes = column.map(|&value| statistic.size(value)).enumerate();
        let mut ranked: Vec<(usize, f64)> = sizes.filter(|(_, size)| !size.is_nan()).collect();
        ranked.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let mut reached = 0;
        for ties in ranked.chunk_by(|a, b| a.1 == b.1) {
            reached += ties.len();
            ties.iter().for_each(|&(row, _)| {
                smallest[row] = smallest[row].min(reached as f64 / ranked.len() as f64)
            });
        }
    }
    Statistic {
        value: -smallest[0],
        df: 1,
    }
    .bootstrap_pvalue(smallest[1..].iter().map(|p| -p))
}
