//! Separation, decided from the geometry of the data and not from the optimiser's fate.
//!
//! The maximum is infinite exactly when some combination of the regressors is zero on every seen
//! row, and moves no censored row the wrong way (Albert and Anderson 1984, for binary outcomes).

use crate::numeric::basis::{Basis, triangular_factor};
use crate::numeric::cone::{FLAT, common_direction};
use crate::numeric::panel::Panel;
use crate::{Error, Matrix, Result, Vector};

/// Up to this many columns in a separating combination, each is tried without.
const PRUNED: usize = 40;

struct Geometry<'a> {
    basis: &'a Basis,
    /// Unit rows, signed so that a positive index is right.
    censored: Matrix,
    /// The triangular factor of the seen rows.
    seen: Matrix,
}

impl Geometry<'_> {
    /// The directions on the basis that some kept columns span and that no seen row feels.
    fn free_directions(&self, columns: &[usize]) -> Result<Matrix> {
        let span = self.basis.r.select_columns(columns).qr().q();
        Ok(&span * null_space(&(&self.seen * &span))?)
    }

    fn direction(&self, columns: &[usize]) -> Result<Option<Vector>> {
        let free = self.free_directions(columns)?;
        if free.ncols() == 0 {
            return Ok(None);
        }
        Ok(common_direction(&(&self.censored * &free))?.map(|direction| free * direction))
    }

    /// One direction may leave rows on its boundary that another separates, so peel them off.
    fn predicted_rows(&self, columns: &[usize]) -> Result<Vec<usize>> {
        let mut rest = &self.censored * self.free_directions(columns)?;
        let (mut places, mut predicted): (Vec<_>, _) = ((0..rest.nrows()).collect(), Vec::new());
        while rest.nrows() > 0
            && let Some(direction) = common_direction(&rest)?
        {
            let cosines = &rest * direction;
            let (undecided, decided): (Vec<usize>, Vec<usize>) =
                (0..rest.nrows()).partition(|&i| cosines[i] <= 100.0 * FLAT);
            predicted.extend(decided.iter().map(|&i| places[i]));
            places = undecided.iter().map(|&i| places[i]).collect();
            rest = rest.select_rows(&undecided);
        }
        predicted.sort_unstable();
        Ok(predicted)
    }

    fn columns_in(&self, direction: &Vector) -> Vec<usize> {
        let coefficients = self.basis.to_original() * direction;
        let matters = |&j: &usize| (coefficients[j] * self.basis.r.column(j).norm()).abs() > 1e-7;
        (0..direction.len()).filter(matters).collect()
    }
}

/// An orthonormal basis of the directions that `rows`, of size at most 1, send to zero.
fn null_space(rows: &Matrix) -> Result<Matrix> {
    let width = rows.ncols();
    if rows.amax() == 0.0 {
        return Ok(Matrix::identity(width, width));
    }
    let svd = rows.clone().try_svd(false, true, f64::EPSILON, 0);
    let (values, vectors) = svd
        .and_then(|svd| Some((svd.singular_values, svd.v_t?)))
        .ok_or_else(|| {
            Error::NotConverged(
                "The check for separation failed. Look for extreme values in the regressors."
                    .into(),
            )
        })?;
    let null: Vec<usize> = (0..width).filter(|&j| values[j] < FLAT).collect();
    Ok(vectors.select_rows(&null).transpose())
}

/// Fails with the fewest columns found to separate the outcome, if any do.
pub fn check(basis: &Basis, sides: &[f64]) -> Result<()> {
    let (q, width) = (basis.q.to_matrix(), basis.width());
    let rows_where = |seen: bool| {
        (0..sides.len())
            .filter(|&i| (sides[i] == 0.0) == seen)
            .collect::<Vec<_>>()
    };
    let (seen_rows, censored_rows) = (rows_where(true), rows_where(false));
    if censored_rows.is_empty() {
        return Ok(());
    }
    let mut censored = q.select_rows(&censored_rows);
    for (mut row, &i) in censored.row_iter_mut().zip(&censored_rows) {
        row *= sides[i] / row.norm().max(1e-12);
    }
    let mut seen = Matrix::zeros(width, width);
    if !seen_rows.is_empty() {
        let factor = triangular_factor(&Panel::from_matrix(&q.select_rows(&seen_rows)));
        seen = factor / (sides.len() as f64).sqrt();
    }
    drop(q);
    let geometry = Geometry {
        basis,
        censored,
        seen,
    };
    let Some(direction) = geometry.direction(&(0..width).collect::<Vec<_>>())? else {
        return Ok(());
    };
    let mut columns = geometry.columns_in(&direction);
    if columns.len() <= PRUNED {
        for spare in columns.clone().into_iter().rev() {
            let fewer: Vec<usize> = columns.iter().copied().filter(|&j| j != spare).collect();
            if !fewer.is_empty() && geometry.direction(&fewer)?.is_some() {
                columns = fewer;
            }
        }
    }
    let predicted = geometry.predicted_rows(&columns)?;
    Err(Error::Separation {
        role: "outcome",
        columns: columns.iter().map(|&j| basis.kept[j]).collect(),
        rows: predicted.iter().map(|&i| censored_rows[i]).collect(),
        binary: seen_rows.is_empty(),
    })
}
