//! Nelder and Mead's search, for cheap functions of a few numbers that may be infinite in places.

use crate::Vector;

/// A local minimum near `start`, and where it is. `reach` is the size of the first steps.
pub fn minimize(f: impl Fn(&Vector) -> f64, start: Vector, reach: f64) -> (f64, Vector) {
    let size = start.len();
    let valued = |x: Vector| (f(&x).min(f64::INFINITY), x);
    let mut corners = vec![valued(start.clone())];
    for j in 0..size {
        let mut corner = start.clone();
        corner[j] += reach;
        corners.push(valued(corner));
    }
    for _ in 0..400 * size {
        corners.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, (worst, far)) = (corners[0].clone(), corners[size].clone());
        if (&far - &best.1).amax() <= 1e-7 * reach {
            break;
        }
        let others = corners[..size].iter().map(|corner| &corner.1);
        let centre = others.fold(Vector::zeros(size), |sum, x| sum + x) / size as f64;
        let along = |length: f64| valued(&centre + (&centre - &far) * length);
        let reflected = along(1.0);
        let second = match reflected.0 {
            value if value < best.0 => Some(along(2.0)),
            value if value < corners[size - 1].0 => None,
            value => Some(along(if value < worst { 0.5 } else { -0.5 })),
        };
        let next = second.filter(|x| x.0 < reflected.0).unwrap_or(reflected);
        if next.0 < worst {
            corners[size] = next;
        } else {
            for corner in &mut corners[1..] {
                *corner = valued((&corner.1 + &best.1) * 0.5);
            }
        }
    }
    corners.sort_by(|a, b| a.0.total_cmp(&b.0));
    corners.swap_remove(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_a_curved_valley() {
        let valley = |x: &Vector| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
        let (_, found) = minimize(valley, Vector::from_vec(vec![-1.2, 1.0]), 0.1);
        assert!(found.add_scalar(-1.0).amax() < 1e-6);
    }
}
