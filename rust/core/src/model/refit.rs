//! The quick fit of a bootstrap sample, from the parameters that generated it.
//!
//! It works on the residuals r0 at those parameters, in units of sigma: the new residual is g r0 -
//! x'd, which starts from d = 0 and g = 1. There is no log-likelihood and no line
//! search, and it gives up at the first sign of trouble; the caller then takes the guarded path.

use crate::Matrix;
use crate::numeric::ldl::Ldl;
use crate::numeric::panel::{CHUNK, Columns, Panel, Scratch, padded};
use crate::numeric::precision::Precision;
use crate::numeric::products::{
    add_dots, add_gram, add_linear_index, dot, linear_index, multiply, multiply_by,
};
use crate::numeric::vector::{PAD, V, kernel};

/// The error left in the estimates, in standard errors.
const TOLERANCE: f64 = 4e-8;
const MOST_STEPS: usize = 12;

/// The censored rows of a sample, side by side: x, r0, the side, and the weight if there is one.
struct Packed {
    columns: Scratch,
    rows: usize,
}

pub struct Refit {
    /// Minus d, then g: the coefficients of the residual on (x, r0).
    coefficients: Vec<f64>,
    gradient: Vec<f64>,
    information: Matrix,
    factors: Ldl,
    /// The expected information at the start, which serves every sample's first step.
    expected: Option<Ldl>,
    scratch: Scratch,
    packed: Vec<Packed>,
}

kernel! {
    /// Appends the censored rows of a chunk, unless they may not fit.
    fn pack<R>(x: Columns, residuals: &[f64], sides: &[f64], weights: Option<&[f64]>, to: &mut Packed) -> bool {
        let mut censored = V::<R>::splat(0.0);
        for at in V::<R>::steps(x.rows) {
            censored = censored + V::<R>::load(sides, at).abs();
        }
        let end = to.rows + censored.sum() as usize;
        if to.rows > 0 && end + PAD > CHUNK {
            return false;
        }
        let (regressors, rest) = to.columns.whole_columns().split_at_mut(x.count);
        for at in V::<R>::steps(x.rows) {
            let side = V::<R>::load(sides, at);
            let (bits, place) = (side.abs().gt(0.5).bits(), to.rows);
            for (j, column) in regressors.iter_mut().enumerate() {
                V::<R>::load(x.column(j), at).store_chosen(bits, column, place);
            }
            V::<R>::load(residuals, at).store_chosen(bits, &mut rest[0], place);
            side.store_chosen(bits, &mut rest[1], place);
            if let Some(weights) = weights {
                V::<R>::load(weights, at).store_chosen(bits, &mut rest[2], place);
            }
            to.rows += (bits[0].count_ones() + bits[1].count_ones()) as usize;
        }
        for column in to.columns.whole_columns() {
            if end + PAD <= CHUNK {
                column[end..end + PAD].fill(0.0);
            } else {
                column[end..].fill(0.0);
            }
        }
        true
    }
}

kernel! {
    /// Turns residuals into minus the scores of censored rows, and gives their curvatures. With
    /// `seen` 1, both are taken less what a seen row would add.
    fn hazards<R>(sides: &[f64], seen: f64, residuals: &mut [f64], curvatures: &mut [f64]) {
        for at in V::<R>::steps(sides.len()) {
            let (side, r) = (V::<R>::load(sides, at), V::<R>::load(residuals, at));
            let hazard = Precision::Draw.hazard(side * r);
            (r * seen - side * hazard.value).store(residuals, at);
            hazard.value.mul_add(hazard.excess, -seen).store(curvatures, at);
        }
    }
}

impl Refit {
    /// For `size` parameters.
    pub fn new(size: usize, expected: Option<Ldl>) -> Self {
        Self {
            coefficients: vec![0.0; size],
            gradient: vec![0.0; size],
            information: Matrix::zeros(size, size),
            factors: Ldl::default(),
            expected,
            scratch: Scratch::new(2),
            packed: Vec::new(),
        }
    }

    /// Minus d, for a probit whose thresholds are `residuals`.
    pub fn probit(
        &mut self,
        x: &Panel,
        weights: Option<&Panel>,
        residuals: &Panel,
        sides: &Panel,
    ) -> Option<&[f64]> {
        self.coefficients.fill(0.0);
        self.iterate(|this, fresh| {
            this.gradient.fill(0.0);
            if fresh {
                this.information.fill(0.0);
            }
            for chunk in 0..x.chunks() {
                let x = x.chunk(chunk);
                let [scores, curvatures] = this.scratch.split(x.rows);
                scores.copy_from_slice(residuals.part(chunk));
                add_linear_index(x, &this.coefficients, scores);
                hazards(sides.part(chunk), 0.0, scores, curvatures);
                if let Some(weights) = weights {
                    multiply_by(weights.part(chunk), scores);
                    multiply_by(weights.part(chunk), curvatures);
                }
                add_dots(x, scores, &mut this.gradient);
                if fresh {
                    add_gram(curvatures, x, &mut this.information, 0);
                }
            }
            true
        })
    }

    /// Minus d, then g. `gram` holds x'Wx, and gains a last row and column for `residuals`.
    ///
    /// Every row is first counted as seen, which takes that one matrix; only the censored rows are
    /// then visited, to correct it.
    pub fn tobit(
        &mut self,
        x: &Panel,
        weights: Option<&Panel>,
        gram: &mut Matrix,
        residuals: &Panel,
        sides: &Panel,
    ) -> Option<&[f64]> {
        let width = x.width();
        let used = self.pack_all(x, weights, residuals, sides);
        let seen = x.rows()
            - self.packed[..used]
                .iter()
                .map(|packed| packed.rows)
                .sum::<usize>();
        if seen <= width {
            return None;
        }
        let last = &mut gram.as_mut_slice()[width * (width + 1)..];
        last.fill(0.0);
        let mut seen = seen as f64;
        if let Some(weights) = weights {
            seen = 0.0;
            for chunk in 0..x.chunks() {
                let (weights, sides) = (weights.part(chunk), sides.part(chunk));
                let [weighted, censored] = self.scratch.split(weights.len());
                multiply(weights, residuals.part(chunk), weighted);
                add_dots(x.chunk(chunk), weighted, last);
                last[width] += dot(weighted, residuals.part(chunk));
                multiply(sides, sides, censored);
                seen +=
                    dot(weights, Columns::ones(weights.len()).column(0)) - dot(weights, censored);
            }
        } else {
            (0..x.chunks()).for_each(|chunk| add_dots(x.chunk(chunk), residuals.part(chunk), last));
            last[width] = dot(residuals.values(), residuals.values());
        }
        (0..width).for_each(|j| gram[(width, j)] = gram[(j, width)]);
        self.coefficients.fill(0.0);
        self.coefficients[width] = 1.0;
        self.iterate(|this, fresh| {
            let g = this.coefficients[width];
            for (entry, column) in this
                .gradient
                .iter_mut()
                .zip(gram.as_slice().chunks_exact(width + 1))
            {
                *entry = -column
                    .iter()
                    .zip(&this.coefficients)
                    .map(|(a, b)| a * b)
                    .sum::<f64>();
            }
            this.gradient[width] += seen / g;
            if fresh {
                this.information
                    .as_mut_slice()
                    .copy_from_slice(gram.as_slice());
                this.information[(width, width)] += seen / (g * g);
            }
            for packed in &this.packed[..used] {
                let rows = padded(packed.rows);
                let z = packed.columns.columns(0..width + 1, rows);
                let [scores, curvatures] = this.scratch.split(rows);
                linear_index(z, &this.coefficients, scores);
                hazards(
                    packed.columns.column(width + 1, rows),
                    1.0,
                    scores,
                    curvatures,
                );
                if weights.is_some() {
                    multiply_by(packed.columns.column(width + 2, rows), scores);
                    multiply_by(packed.columns.column(width + 2, rows), curvatures);
                }
                add_dots(z, scores, &mut this.gradient);
                if fresh {
                    add_gram(curvatures, z, &mut this.information, 0);
                }
            }
            g > 0.0
        })
    }

    /// How many of the packed chunks are in use afterwards.
    fn pack_all(
        &mut self,
        x: &Panel,
        weights: Option<&Panel>,
        residuals: &Panel,
        sides: &Panel,
    ) -> usize {
        let mut current = 0;
        self.packed.iter_mut().for_each(|packed| packed.rows = 0);
        for chunk in 0..x.chunks() {
            loop {
                if current == self.packed.len() {
                    self.packed.push(Packed {
                        columns: Scratch::new(x.width() + 2 + usize::from(weights.is_some())),
                        rows: 0,
                    });
                }
                if pack(
                    x.chunk(chunk),
                    residuals.part(chunk),
                    sides.part(chunk),
                    weights.map(|weights| weights.part(chunk)),
                    &mut self.packed[current],
                ) {
                    break;
                }
                current += 1;
            }
        }
        current + 1
    }

    /// Newton steps, on the last Hessian once they are short. `derive` sets the gradient and, when
    /// asked, the information; it returns false outside the parameter space.
    fn iterate(&mut self, mut derive: impl FnMut(&mut Self, bool) -> bool) -> Option<&[f64]> {
        let (mut previous, mut fresh) = (0.0, self.expected.is_none());
        for count in 0..MOST_STEPS {
            if !derive(self, fresh) {
                return None;
            }
            if fresh {
                self.factors.refactor(&self.information, 1e-7);
                if !self.factors.is_full_rank() {
                    return None;
                }
            }
            let factors = self
                .expected
                .as_ref()
                .filter(|_| count == 0)
                .unwrap_or(&self.factors);
            let length = factors.solve_in_place(&mut self.gradient).sqrt();
            self.coefficients
                .iter_mut()
                .zip(&self.gradient)
                .for_each(|(value, step)| *value += step);
            let contraction = length / previous;
            if contraction < 0.1 && 2.0 * length * contraction < TOLERANCE {
                return Some(&self.coefficients);
            }
            fresh = count == 0 || length > 0.4 || contraction > 0.1;
            previous = length;
        }
        None
    }
}
