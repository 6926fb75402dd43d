//! Small symmetric matrices, one for each draw of a batch, as lower triangles by rows.

use super::Portable;
use super::sums::dot;
use crate::numeric::vector::{BATCH, Pack, Register, S, kernel};

/// The place of row `i` and column `j`, which is not a later one, in a triangle stored by rows.
#[inline(always)]
pub const fn cell(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

/// How nearly singular a matrix is. Both are infinite unless it is positive definite.
#[derive(Clone, Copy)]
pub struct Condition {
    /// The largest entry on the diagonal of its inverse.
    pub inverse: f32,
    /// The same with its own diagonal scaled to 1: the largest variance inflation factor.
    pub inflation: f32,
}

#[derive(Clone, Default)]
pub struct Ldl {
    /// The unit lower triangle, with the inverse pivots on its diagonal.
    lower: Vec<Pack>,
    /// One row times the pivots.
    scaled: Vec<Pack>,
    /// Each pivot over its diagonal entry: the share that earlier columns leave of a column.
    shares: Vec<Pack>,
}

kernel! {
    fn eliminate<R>(factors: &mut Ldl) {
        let Ldl { lower, scaled, shares } = factors;
        for i in 0..scaled.len() {
            let (done, row) = lower.split_at_mut(cell(i, 0));
            let mut pivot = S::<R>::from(&row[i]);
            for j in 0..i {
                let earlier = &done[cell(j, 0)..=cell(j, j)];
                let mut entry = S::<R>::from(&row[j]);
                for (factor, own) in earlier[..j].iter().zip(&*scaled) {
                    entry = (-S::<R>::from(factor)).mul_add(own, entry);
                }
                let factor = entry * &earlier[j];
                (scaled[j], row[j], pivot) = (entry.pack(), factor.pack(), (-factor).mul_add(entry, pivot));
            }
            shares[i] = (pivot / S::<R>::from(&row[i]).abs()).pack();
            row[i] = (1.0 / pivot).pack();
        }
    }
}

kernel! {
    fn forward<R>(lower: &[Pack], first: usize, b: &mut [Pack]) -> [Pack; 2] {
        let mut parts = [S::<R>::splat(0.0); 2];
        for i in 0..b.len() {
            let mut value = S::<R>::from(&b[i]);
            for (factor, known) in lower[cell(i, 0)..cell(i, i)].iter().zip(&*b) {
                value = (-S::<R>::from(factor)).mul_add(known, value);
            }
            b[i] = value.pack();
            let part = &mut parts[usize::from(i >= first)];
            *part = (value * &lower[cell(i, i)]).mul_add(value, *part);
        }
        [parts[0].pack(), parts[1].pack()]
    }
}

kernel! {
    fn backward<R>(lower: &[Pack], b: &mut [Pack]) {
        for j in (0..b.len()).rev() {
            let mut value = S::<R>::from(&b[j]) * &lower[cell(j, j)];
            for i in (j + 1..b.len()).rev() {
                value = (-S::<R>::from(&lower[cell(i, j)])).mul_add(&b[i], value);
            }
            b[j] = value.pack();
        }
    }
}

kernel! {
    /// Cyclic Jacobi rotations make a symmetric matrix diagonal, and turn `vector` with its axes.
    pub fn diagonalize<R>(lower: &mut [Pack], vector: &mut [Pack]) {
        const NEGLIGIBLE: f32 = 1e-7;
        const MOST_SWEEPS: usize = 16;
        let size = vector.len();
        for _ in 0..MOST_SWEEPS {
            let mut turned = false;
            for (p, q) in (0..size).flat_map(|q| (0..q).map(move |p| (p, q))) {
                let off = S::<R>::from(&lower[cell(q, p)]);
                let counts = off.abs().gt(NEGLIGIBLE);
                if !counts.any() {
                    continue;
                }
                let (off, gap) = (counts.select(off, 0.0), (S::<R>::from(&lower[cell(q, q)]) - &lower[cell(p, p)]) * 0.5);
                let tangent = off.times_sign(gap) / (gap.abs() + gap.mul_add(gap, off * off).sqrt()).max(NEGLIGIBLE);
                let cosine = 1.0 / tangent.mul_add(tangent, 1.0).sqrt();
                rotate(vector, [p, q], cosine, tangent);
                for k in (0..size).filter(|&k| k != p && k != q) {
                    rotate(lower, [cell(k.max(p), k.min(p)), cell(k.max(q), k.min(q))], cosine, tangent);
                }
                lower[cell(p, p)] = (-tangent).mul_add(off, &lower[cell(p, p)]).pack();
                lower[cell(q, q)] = tangent.mul_add(off, &lower[cell(q, q)]).pack();
                (lower[cell(q, p)], turned) = (Pack::default(), true);
            }
            if !turned {
                return;
            }
        }
    }
}

#[inline(always)]
fn rotate<R: Register>(values: &mut [Pack], [p, q]: [usize; 2], cosine: S<R>, tangent: S<R>) {
    let (a, b) = (S::<R>::from(&values[p]), S::<R>::from(&values[q]));
    values[p] = ((a - tangent * b) * cosine).pack();
    values[q] = (tangent.mul_add(a, b) * cosine).pack();
}

kernel! {
    /// The lower triangle of `map` times a symmetric matrix times its transpose.
    pub fn project<R>(map: &[Vec<Pack>], lower: &[Pack]) -> Vec<Pack> {
        let (mut out, mut image) = (Vec::new(), Vec::new());
        for (count, row) in map.iter().enumerate() {
            image.clear();
            for i in 0..row.len() {
                let mut sum = S::<R>::splat(0.0);
                for (j, entry) in row.iter().enumerate() {
                    sum = S::<R>::from(entry).mul_add(&lower[cell(i.max(j), i.min(j))], sum);
                }
                image.push(sum.pack());
            }
            out.extend(map[..=count].iter().map(|other| dot(other, &image)));
        }
        out
    }
}

impl Ldl {
    pub fn refactor(&mut self, size: usize, lower: impl Iterator<Item = Pack>) {
        self.lower.clear();
        self.lower.extend(lower);
        self.scaled.resize(size, Pack::default());
        self.shares.resize(size, Pack::default());
        eliminate(self);
    }

    /// The least share that earlier columns leave of any: near zero for an ill-conditioned matrix,
    /// and zero for one that is not positive definite.
    pub fn least_shares(&self) -> [f32; BATCH] {
        let mut least = [1.0f32; BATCH];
        for shares in &self.shares {
            for (least, &share) in least.iter_mut().zip(&shares.0) {
                *least = if share > 0.0 { least.min(share) } else { 0.0 };
            }
        }
        least
    }

    /// The quadratic form of b in the inverse matrix: what the columns before `first` give, and
    /// what the rest add. It overwrites b.
    pub fn quadratic_parts(&self, first: usize, b: &mut [Pack]) -> [Pack; 2] {
        forward(&self.lower, first, b)
    }

    pub fn inverse_diagonal(&self) -> Vec<Pack> {
        let mut unit = vec![Pack::default(); self.shares.len()];
        let entry = |j: usize| {
            unit.fill(Pack::default());
            unit[j] = Pack([1.0; BATCH]);
            forward(&self.lower, 0, &mut unit)[1]
        };
        (0..self.shares.len()).map(entry).collect()
    }

    pub fn conditions(&self) -> [Condition; BATCH] {
        let (mut inverse, mut inflation) = (Portable::splat(0.0), Portable::splat(0.0));
        for (j, entry) in self.inverse_diagonal().iter().enumerate() {
            let diagonal = 1.0 / (Portable::from(&self.shares[j]) * &self.lower[cell(j, j)]);
            (inverse, inflation) = (inverse.max(entry), inflation.max(diagonal * entry));
        }
        let (inverse, inflation, shares) = (inverse.pack(), inflation.pack(), self.least_shares());
        std::array::from_fn(|lane| {
            let read = |pack: Pack| {
                if shares[lane] > 0.0 {
                    pack.0[lane]
                } else {
                    f32::INFINITY
                }
            };
            Condition {
                inverse: read(inverse),
                inflation: read(inflation),
            }
        })
    }

    /// For each column from `first` on, the combination of it and earlier columns that is
    /// orthogonal to those, and has unit length.
    pub fn whitening(&self, first: usize) -> Vec<Vec<Pack>> {
        let row = |last: usize| {
            let mut row = vec![Pack::default(); self.shares.len()];
            row[last] = (1.0 / Portable::from(&self.lower[cell(last, last)]).sqrt()).pack();
            backward(&self.lower, &mut row[..=last]);
            row
        };
        (first..self.shares.len()).map(row).collect()
    }

    /// Solves in place, and returns b' times the solution.
    pub fn solve(&self, b: &mut [Pack]) -> Pack {
        let [_, quadratic] = forward(&self.lower, 0, b);
        backward(&self.lower, b);
        quadratic
    }
}
