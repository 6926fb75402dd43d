//! Whether some direction makes a non-negative angle with every row of a matrix.

use super::ldl::Ldl;
use super::parallel;
use crate::{Matrix, Result, Vector};

/// Cosines below this count as zero.
pub const FLAT: f64 = 1e-9;

/// A unit vector d with `rows d >= 0` and not all zero, if there is one. Rows have length at most
/// 1.
///
/// The sum of the rows is projected onto the cone of such directions, by Lawson and Hanson's
/// non-negative least squares. If nothing is left, a strictly positive combination of the rows
/// vanishes, and by Stiemke's theorem there is no such direction.
pub fn common_direction(rows: &Matrix) -> Result<Option<Vector>> {
    let total = rows.row_sum().transpose();
    let (mut active, mut loads) = (Vec::new(), Vec::new());
    let mut direction = total.clone();
    let negligible = 1e-12 * rows.nrows() as f64;
    for _ in 0..20 * (rows.ncols() + 5) {
        parallel::checkpoint()?;
        let length = direction.norm();
        if length <= negligible.max(1e-12 * loads.iter().sum::<f64>()) {
            return Ok(None);
        }
        let cosines = rows * &direction / length;
        let (worst, cosine) = cosines.argmin();
        if cosine > -FLAT || active.contains(&worst) {
            let holds = cosine > -10.0 * FLAT && cosines.max() > 100.0 * FLAT;
            return Ok(holds.then(|| direction / length));
        }
        active.push(worst);
        loads.push(0.0);
        direction = project(rows, &total, &mut active, &mut loads);
    }
    Ok(None)
}

/// The shortest `total + sum of loads times active rows` with positive loads, shedding rows on the
/// way.
fn project(rows: &Matrix, total: &Vector, active: &mut Vec<usize>, loads: &mut Vec<f64>) -> Vector {
    loop {
        let edges = rows.select_rows(active.iter());
        let factors = Ldl::new(&(&edges * edges.transpose()), 1e-15);
        let (mut free, mut rest) = (Vector::zeros(active.len()), total.clone());
        // Refinement wins back the digits that the normal equations lose.
        for _ in 0..3 {
            let more = factors.solve(&-(&edges * &rest));
            rest += edges.tr_mul(&more);
            free += more;
        }
        let reach = |j: usize| {
            if loads[j] > 0.0 {
                loads[j] / (loads[j] - free[j])
            } else {
                0.0
            }
        };
        let blocked = (0..active.len()).filter(|&j| free[j] <= 0.0);
        let Some(first) = blocked.min_by(|&a, &b| reach(a).total_cmp(&reach(b))) else {
            loads.copy_from_slice(free.as_slice());
            return rest;
        };
        let share = reach(first);
        loads
            .iter_mut()
            .zip(&free)
            .for_each(|(load, target)| *load += share * (target - *load));
        active.remove(first);
        loads.remove(first);
    }
}
