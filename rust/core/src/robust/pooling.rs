//! From the rows' influence to a variance, under weights and clusters.

use super::{LeftCensored, cross_products, scale_rows};
use crate::inference::covariance::{Covariance, Kind};
use crate::model::clusters::Clusters;
use crate::numeric::panel::{Panel, Scratch};
use crate::{Matrix, Vector};

/// The weighted rows of each independent unit, summed. Their cross products are the variance of the
/// weighted sum of all rows.
pub fn pooled(sample: &LeftCensored, rows: &Matrix, clusters: Option<&Clusters>) -> Matrix {
    let Some(clusters) = clusters else {
        return scale_rows(rows, &sample.variance_weights().map(f64::sqrt));
    };
    let mut totals = Matrix::zeros(clusters.count(), rows.ncols());
    for (mut totals, column) in totals.column_iter_mut().zip(rows.column_iter()) {
        for ((&code, value), weight) in clusters.codes().iter().zip(&column).zip(&sample.weights) {
            totals[code as usize] += weight * value;
        }
    }
    totals
}

/// The part of that variance that comes from pairs of different rows.
pub fn between(sample: &LeftCensored, rows: &Matrix, clusters: &Clusters) -> Matrix {
    cross_products(&pooled(sample, rows, Some(clusters)))
        - cross_products(&pooled(sample, rows, None))
}

/// A matrix whose cross products are the covariance of estimates with this influence.
pub fn spread(sample: &LeftCensored, influence: &Matrix, how: &Covariance) -> Matrix {
    // On independent rows these estimators take no small-sample factor.
    if !matches!(how.kind, Kind::Cluster(_)) && how.strata.is_none() {
        return pooled(sample, influence, None);
    }
    let weighted = Panel::from_matrix(&scale_rows(influence, &sample.weights));
    let write = |chunk, out: &mut Scratch| {
        let columns = weighted.chunk(chunk);
        for j in 0..columns.count {
            out.column_mut(j, columns.rows)
                .copy_from_slice(columns.column(j));
        }
    };
    let weights = Panel::from_values(sample.weights.as_slice());
    let (totals, factors) = how.unit_totals(weighted.width(), &weights, write);
    scale_rows(
        &totals.transpose(),
        &Vector::from_vec(factors).map(f64::sqrt),
    )
}
