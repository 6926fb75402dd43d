//! The rows' scores, and their norms, a vector of rows at a time.

use super::integrals::Quartic;
use crate::numeric::normal;
use crate::numeric::panel::{Columns, Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::vector::{Register, V};
use crate::robust::LeftCensored;
use crate::{Matrix, Vector};

/// A `LeftCensored` sample, laid out for the vector kernels.
pub struct Rows {
    pub x: Panel,
    y: Panel,
    offset: Panel,
    /// The weights, over their sum.
    pub shares: Panel,
}

/// The norm |A (s - b)|.
pub struct Metric {
    /// A', so that a row of A is contiguous.
    transposed: Matrix,
    of_centre: Vector,
}

impl Metric {
    pub fn new(a: &Matrix, centre: &Vector) -> Self {
        Self {
            transposed: a.transpose(),
            of_centre: a * centre,
        }
    }

    /// A'A.
    pub fn square(&self) -> Matrix {
        &self.transposed * self.transposed.transpose()
    }
}

/// Some rows at one value of the parameters.
pub struct Chunk<'a> {
    gamma: f64,
    /// x'b / sigma, without the offset.
    index: &'a [f64],
    y: &'a [f64],
    offset: &'a [f64],
    shares: &'a [f64],
    /// Under A: of each row's (x, 0), of the last unit vector, and of b.
    of_x: Columns<'a>,
    of_last: &'a [f64],
    of_centre: &'a [f64],
}

impl Rows {
    pub fn new(sample: &LeftCensored) -> Self {
        Self {
            x: Panel::from_matrix(&sample.x),
            y: Panel::from_values(sample.y.as_slice()),
            offset: Panel::from_values(sample.offset.as_slice()),
            shares: Panel::from_values((&sample.weights / sample.weights.sum()).as_slice()),
        }
    }

    /// Has `kernel` write the columns of each chunk of `out`. Norms need a metric.
    pub fn fill(
        &self,
        theta: &Vector,
        metric: Option<&Metric>,
        out: &mut Panel,
        kernel: impl Fn(&Chunk, &mut [f64]) + Sync,
    ) {
        let width = self.x.width();
        let of_last = metric.map_or_else(Vec::new, |metric| {
            metric.transposed.row(width).iter().copied().collect()
        });
        out.update_chunks(|chunk, out| {
            let (x, size) = (self.x.chunk(chunk), of_last.len());
            let mut scratch = Scratch::new(size + 1);
            linear_index(x, theta.as_slice(), scratch.column_mut(size, x.rows));
            let factors = metric.map_or(&[][..], |metric| metric.transposed.as_slice());
            for (j, row) in factors.chunks_exact(width + 1).enumerate() {
                // A is mostly a triangle.
                let used = row[..width].iter().rposition(|&factor| factor != 0.0);
                let used = x.part(0..used.map_or(1, |last| last + 1));
                linear_index(used, row, scratch.column_mut(j, x.rows));
            }
            let chunk = Chunk {
                gamma: theta[width],
                index: scratch.column(size, x.rows),
                y: self.y.part(chunk),
                offset: self.offset.part(chunk),
                shares: self.shares.part(chunk),
                of_x: scratch.columns(0..size, x.rows),
                of_last: &of_last,
                of_centre: metric.map_or(&[], |metric| metric.of_centre.as_slice()),
            };
            kernel(&chunk, out);
        });
    }
}

/// One outcome of a row: its score (s1 x, s2), and minus its Hessian, `slope z z' + corner e e'`
/// with z = (x, last).
#[derive(Clone, Copy)]
pub struct Point<R> {
    pub score: [V<R>; 2],
    pub slope: V<R>,
    pub last: V<R>,
    pub corner: V<R>,
}

impl<R: Register> Point<R> {
    /// A weight times the entries of minus the Hessian: on x x', on x, and in the corner.
    #[inline(always)]
    pub fn curvature(&self, weight: V<R>) -> [V<R>; 3] {
        let border = self.slope * self.last;
        let corner = border.mul_add(self.last, self.corner);
        [weight * self.slope, weight * border, weight * corner]
    }

    /// A weight times 1, s1, s2, s1 s1, s1 s2 and s2 s2.
    #[inline(always)]
    pub fn moments(&self, weight: V<R>) -> [V<R>; 6] {
        let [s1, s2] = self.score;
        let (w1, w2) = (weight * s1, weight * s2);
        [weight, w1, w2, w1 * s1, w1 * s2, w2 * s2]
    }
}

#[inline(always)]
pub fn add<R: Register, const N: usize>(mut a: [V<R>; N], b: [V<R>; N]) -> [V<R>; N] {
    for j in 0..N {
        a[j] = a[j] + b[j];
    }
    a
}

/// One vector of rows.
pub struct Lanes<'a, R> {
    chunk: &'a Chunk<'a>,
    at: usize,
    sigma: f64,
    index: V<R>,
    /// The residual at the limit.
    pub lowest: V<R>,
    /// The chance of being censored, and the score then.
    pub chance: V<R>,
    pub censored: Point<R>,
}

impl Chunk<'_> {
    pub fn rows(&self) -> usize {
        self.index.len()
    }

    #[inline(always)]
    pub fn lanes<R: Register>(&self, at: usize) -> Lanes<'_, R> {
        let (index, offset) = (V::<R>::load(self.index, at), V::<R>::load(self.offset, at));
        let margin = offset.mul_add(self.gamma, index);
        let tail = normal::cut(margin).above;
        Lanes {
            chunk: self,
            at,
            sigma: 1.0 / self.gamma,
            index,
            lowest: -margin,
            chance: tail.mass,
            censored: Point {
                score: [-tail.hazard, -tail.hazard * offset],
                slope: tail.hazard * tail.excess,
                last: offset,
                corner: V::splat(0.0),
            },
        }
    }
}

impl<R: Register> Lanes<'_, R> {
    /// Writes these rows of the output's columns from `first` on.
    #[inline(always)]
    pub fn put<const N: usize>(&self, out: &mut [f64], first: usize, values: [V<R>; N]) {
        for (j, value) in values.iter().enumerate() {
            value.store(out, (first + j) * self.chunk.rows() + self.at);
        }
    }

    #[inline(always)]
    pub fn share(&self) -> V<R> {
        V::load(self.chunk.shares, self.at)
    }

    /// Where the integrals start. Padding gets an empty range, which takes no time.
    #[inline(always)]
    pub fn range(&self) -> V<R> {
        self.share().gt(0.0).select(self.lowest, f64::INFINITY)
    }

    /// An uncensored outcome with standardised residual r.
    #[inline(always)]
    pub fn uncensored(&self, r: V<R>) -> Point<R> {
        let last = (r + self.index) * -self.sigma;
        Point {
            score: [r, r.mul_add(last, self.sigma)],
            slope: V::splat(1.0),
            last,
            corner: V::splat(self.sigma * self.sigma),
        }
    }

    #[inline(always)]
    pub fn observed(&self) -> Point<R> {
        let y = V::<R>::load(self.chunk.y, self.at);
        let (seen, no) = (y.gt(0.0), &self.censored);
        let yes = self.uncensored(y.mul_add(self.chunk.gamma, self.lowest));
        Point {
            score: [
                seen.select(yes.score[0], no.score[0]),
                seen.select(yes.score[1], no.score[1]),
            ],
            slope: seen.select(yes.slope, no.slope),
            last: seen.select(yes.last, no.last),
            corner: seen.select(yes.corner, no.corner),
        }
    }

    /// Coordinate j of the three images.
    #[inline(always)]
    fn images(&self, j: usize) -> (V<R>, f64, f64) {
        let chunk = self.chunk;
        let x = V::load(chunk.of_x.column(j), self.at);
        (x, chunk.of_last[j], chunk.of_centre[j])
    }

    #[inline(always)]
    pub fn norm(&self, point: &Point<R>) -> V<R> {
        let ([s1, s2], mut sum) = (point.score, V::splat(0.0));
        for j in 0..self.chunk.of_last.len() {
            let (x, last, centre) = self.images(j);
            let entry = s1.mul_add(x, s2.mul_add(last, -centre));
            sum = entry.mul_add(entry, sum);
        }
        sum.sqrt()
    }

    #[inline(always)]
    pub fn weight(&self, point: &Point<R>, bound: f64) -> V<R> {
        (bound / self.norm(point)).min(1.0)
    }

    /// The squared norm as a function of r.
    #[inline(always)]
    pub fn quartic(&self) -> Quartic<R> {
        let (mut fixed, mut varying) = ([0.0; 3], [V::splat(0.0); 3]);
        for j in 0..self.chunk.of_last.len() {
            let (x, last, centre) = self.images(j);
            let (u0, u2) = (last * self.sigma - centre, -last * self.sigma);
            let u1 = self.index.mul_add(u2, x);
            fixed = [fixed[0] + u0 * u0, fixed[1] + u0 * u2, fixed[2] + u2 * u2];
            varying = add(varying, [u1 * u0, u1 * u1, u1 * u2]);
        }
        [
            V::splat(fixed[0]),
            varying[0] * 2.0,
            varying[1] + 2.0 * fixed[1],
            varying[2] * 2.0,
            V::splat(fixed[2]),
        ]
    }

    /// Of the images: x with x, last and centre; last with last and centre.
    #[inline(always)]
    pub fn inner_products(&self) -> [V<R>; 5] {
        let mut sums = [V::splat(0.0); 5];
        for j in 0..self.chunk.of_last.len() {
            let (x, last, centre) = self.images(j);
            let own = V::splat(last);
            sums = add(
                sums,
                [x * x, x * last, x * centre, own * last, own * centre],
            );
        }
        sums
    }

    /// The expected `Point::moments`, from the integrals of a weight times r^j over the uncensored
    /// outcomes, and its censored value.
    #[inline(always)]
    pub fn moments(&self, [i0, i1, i2, i3, i4]: [V<R>; 5], censored_weight: V<R>) -> [V<R>; 6] {
        let (m, sigma) = (self.index, self.sigma);
        let last_squared = i0 - 2.0 * m * i1 + (m * m - 2.0) * i2 + 2.0 * m * i3 + i4;
        let uncensored = [
            i0,
            i1,
            sigma * (i0 - m * i1 - i2),
            i2,
            sigma * (i1 - m * i2 - i3),
            sigma * sigma * last_squared,
        ];
        add(
            uncensored,
            self.censored.moments(self.chance * censored_weight),
        )
    }

    /// The same for `Point::curvature`.
    #[inline(always)]
    pub fn curvature(&self, [i0, i1, i2, ..]: [V<R>; 5], censored_weight: V<R>) -> [V<R>; 3] {
        let (m, sigma) = (self.index, self.sigma);
        let uncensored = [
            i0,
            -sigma * (i1 + m * i0),
            sigma * sigma * (i2 + 2.0 * m * i1 + (m * m + 1.0) * i0),
        ];
        add(
            uncensored,
            self.censored.curvature(self.chance * censored_weight),
        )
    }
}
