//! Eigenvalues of a small symmetric matrix, and one vector's coordinates on its axes.
//!
//! Our own, because a replication needs no eigenvectors, and forming them took most of the time.

use crate::Matrix;

/// Householder's reflections, applied to `vector` too. They read and leave a lower triangle, of
/// which only the diagonal and the entries just below it then count.
fn tridiagonalize(entries: &mut [f64], vector: &mut [f64]) {
    let mut spare = vec![0.0; vector.len()];
    let size = vector.len();
    for k in 0..size.saturating_sub(2) {
        let (done, rest) = entries.split_at_mut((k + 1) * size);
        let (axis, count) = (&mut done[k * size + k + 1..], size - k - 1);
        let norm = dot(axis, axis).sqrt().copysign(axis[0]);
        if norm.abs() < 1e-150 {
            continue;
        }
        axis[0] += norm;
        let (scale, image) = (1.0 / (norm * axis[0]), &mut spare[..count]);
        image.fill(0.0);
        for j in 0..count {
            let column = &rest[j * size + k + 1..][j..count];
            image[j] += dot(column, &axis[j..]);
            add(axis[j], &column[1..], &mut image[j + 1..]);
        }
        add(-0.5 * scale * dot(image, axis), axis, image);
        for j in 0..count {
            let column = &mut rest[j * size + k + 1..][j..count];
            add(-scale * image[j], &axis[j..], column);
            add(-scale * axis[j], &image[j..], column);
        }
        add(
            -scale * dot(axis, &vector[k + 1..]),
            axis,
            &mut vector[k + 1..],
        );
        axis[0] = -norm;
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline(always)]
fn add(factor: f64, values: &[f64], out: &mut [f64]) {
    out.iter_mut()
        .zip(values)
        .for_each(|(out, value)| *out += factor * value);
}

/// One step of the QR algorithm with Wilkinson's shift, on a block with no zero beside its
/// diagonal: plane rotations chase a bulge from the top to the bottom.
fn chase(diagonal: &mut [f64], beside: &mut [f64], vector: &mut [f64]) {
    let last = diagonal.len() - 1;
    let (gap, square) = (
        0.5 * (diagonal[last - 1] - diagonal[last]),
        beside[last - 1].powi(2),
    );
    let shift = diagonal[last] - square / (gap + (gap * gap + square).sqrt().copysign(gap));
    let (mut kept, mut bulge) = (diagonal[0] - shift, beside[0]);
    for k in 0..last {
        let length = (kept * kept + bulge * bulge).sqrt();
        let (cosine, sine) = if length > 0.0 {
            (kept / length, bulge / length)
        } else {
            (1.0, 0.0)
        };
        if k > 0 {
            beside[k - 1] = length;
        }
        let turn = sine * (diagonal[k + 1] - diagonal[k]) + 2.0 * cosine * beside[k];
        diagonal[k] += sine * turn;
        diagonal[k + 1] -= sine * turn;
        beside[k] = cosine * turn - beside[k];
        let (a, b) = (vector[k], vector[k + 1]);
        (vector[k], vector[k + 1]) = (cosine * a + sine * b, cosine * b - sine * a);
        if k + 1 < last {
            (kept, bulge) = (beside[k], sine * beside[k + 1]);
            beside[k + 1] *= cosine;
        }
    }
}

/// Returns the eigenvalues of a lower triangle, and turns `vector` into its coordinates on their
/// axes. `None` if an entry is not finite.
pub fn diagonalize(mut lower: Matrix, vector: &mut [f64]) -> Option<Vec<f64>> {
    let size = vector.len();
    tridiagonalize(lower.as_mut_slice(), vector);
    let mut diagonal: Vec<f64> = (0..size).map(|j| lower[(j, j)]).collect();
    let mut beside: Vec<f64> = (1..size).map(|j| lower[(j, j - 1)]).collect();
    let total: f64 = diagonal
        .iter()
        .chain(&beside)
        .map(|entry| entry.abs())
        .sum();
    let is_zero = |entry: &f64| entry.abs() <= 1e-15 * total + 1e-140;
    for _ in 0..if total.is_finite() { 30 * size } else { 0 } {
        let Some(last) = beside.iter().rposition(|entry| !is_zero(entry)) else {
            return Some(diagonal);
        };
        let first = beside[..last]
            .iter()
            .rposition(is_zero)
            .map_or(0, |j| j + 1);
        chase(
            &mut diagonal[first..last + 2],
            &mut beside[first..=last],
            &mut vector[first..],
        );
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Vector;
    use crate::numeric::random::Stream;

    #[test]
    fn keeps_every_power_of_the_quadratic_form_at_any_rank() {
        for (size, rank) in (1..=20).flat_map(|size| [0, 1, 3, 40].map(|rank| (size, rank))) {
            let stream = &mut Stream::new(size as u64, rank as u64);
            let root = Matrix::from_vec(size, rank, stream.normal_vec(size * rank));
            let matrix =
                &root * root.transpose() / (size + rank) as f64 - Matrix::identity(size, size);
            let vector = Vector::from_vec(stream.normal_vec(size));
            let (mut along, mut image) = (vector.clone(), vector.clone());
            let values = diagonalize(matrix.lower_triangle(), along.as_mut_slice()).unwrap();
            for power in 0..6 {
                let sum: f64 = along
                    .iter()
                    .zip(&values)
                    .map(|(z, l)| z * z * l.powi(power))
                    .sum();
                assert!((sum - vector.dot(&image)).abs() < 1e-11 * (1.0 + sum.abs()));
                image = &matrix * image;
            }
        }
        assert!(diagonalize(Matrix::from_element(3, 3, f64::NAN), &mut [1.0; 3]).is_none());
    }
}
