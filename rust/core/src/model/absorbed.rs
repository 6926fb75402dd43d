//! A Tobit or probit with an intercept for each level of a factor.
//!
//! A row has one level, so the intercepts' block of the Hessian is diagonal. Newton's method
//! eliminates that block (Greene 2004), and takes time and memory in proportion to the rows.

use super::censored::{Censored, Scale};
use super::contract::Data;
use super::likelihood::{self, LOGLIK, Layout, Likelihood, curvature, score};
use super::limits::Outcome;
use crate::numeric::ldl::Ldl;
use crate::numeric::newton::EXACT;
use crate::numeric::panel::{CHUNK, Panel, Scratch, chunk_rows};
use crate::numeric::parallel;
use crate::numeric::products::{add_dots, dot, multiply, multiply_by};
use crate::{Error, Matrix, Result, Vector};

/// Each row's level, counted from zero without gaps.
#[derive(Clone)]
pub struct Levels {
    pub codes: Vec<u32>,
    pub count: usize,
}

impl Levels {
    /// Takes each level's weighted means out of the columns, and returns them, a column a level.
    fn centre(&self, x: &mut Panel, weights: &Panel) -> Matrix {
        let (mut means, mut totals) = (Matrix::zeros(x.width(), self.count), vec![0.0; self.count]);
        let mut before = vec![0.0; x.width()];
        for (chunk, codes) in self.codes.chunks(CHUNK).enumerate() {
            let (columns, weights) = (x.chunk(chunk), weights.part(chunk));
            for (row, (&code, weight)) in codes.iter().zip(weights).enumerate() {
                totals[code as usize] += weight;
                let sums = &mut means.as_mut_slice()[code as usize * columns.count..];
                (0..columns.count).for_each(|j| sums[j] += weight * columns.column(j)[row]);
            }
            (0..columns.count).for_each(|j| before[j] += dot(columns.column(j), columns.column(j)));
        }
        means
            .column_iter_mut()
            .zip(totals)
            .for_each(|(mut sums, total)| sums /= total);
        let (rows, width) = (x.rows(), x.width());
        x.update_chunks(|chunk, data| {
            let range = chunk_rows(rows, chunk);
            for (row, &code) in self.codes[range.start..].iter().take(CHUNK).enumerate() {
                let own = &means.as_slice()[code as usize * width..][..width];
                own.iter()
                    .enumerate()
                    .for_each(|(j, mean)| data[j * range.len() + row] -= mean);
            }
        });
        // A column that is constant within levels leaves only rounding, which would pass for data.
        let square = |j| {
            (0..x.chunks())
                .map(|c| dot(x.chunk(c).column(j), x.chunk(c).column(j)))
                .sum::<f64>()
        };
        let empty: Vec<usize> = (0..width)
            .filter(|&j| square(j) <= 1e-24 * before[j])
            .collect();
        x.update_chunks(|chunk, data| {
            let length = chunk_rows(rows, chunk).len();
            empty
                .iter()
                .for_each(|j| data[j * length..][..length].fill(0.0));
        });
        means
    }
}

/// Sums over rows, of which those of the levels with each other form a diagonal.
pub struct Arrow {
    pub value: f64,
    gradient: Vector,
    corner: Matrix,
    /// A column a level: its products with the common parameters, its own, and its gradient.
    edge: Matrix,
}

impl Arrow {
    fn size(&self) -> usize {
        self.corner.nrows()
    }

    pub fn diagonal(&self, level: usize) -> f64 {
        self.edge[(self.size(), level)].max(1e-290)
    }

    /// A column a level: minus how its intercept follows the common parameters.
    pub fn drift(&self) -> Matrix {
        let mut drift = self.edge.rows(0, self.size()).into_owned();
        for (level, mut column) in drift.column_iter_mut().enumerate() {
            column /= self.diagonal(level);
        }
        drift
    }

    /// The common parameters' matrix once the levels are eliminated.
    pub fn reduced(&self, drift: &Matrix) -> Matrix {
        &self.corner - drift * self.edge.rows(0, self.size()).transpose()
    }

    /// The whole matrix, with the levels after the common parameters.
    pub fn whole(&self) -> Matrix {
        let (size, count) = (self.size(), self.edge.ncols());
        let mut whole = self.corner.clone().resize(size + count, size + count, 0.0);
        whole
            .view_mut((size, 0), (count, size))
            .tr_copy_from(&self.edge.rows(0, size));
        (0..count).for_each(|level| whole[(size + level, size + level)] = self.diagonal(level));
        whole.fill_upper_triangle_with_lower_triangle();
        whole
    }

    /// Newton's step in the common parameters and in the intercepts, and its squared length.
    fn step(&self) -> Option<(Vector, Vector, f64)> {
        let (drift, own) = (self.drift(), self.edge.row(self.size() + 1).transpose());
        let common = Ldl::definite(&self.reduced(&drift))?.solve(&(&self.gradient - &drift * &own));
        let alone = Vector::from_fn(own.len(), |level, _| own[level] / self.diagonal(level));
        let levels = alone - drift.tr_mul(&common);
        let decrement = common.dot(&self.gradient) + levels.dot(&own);
        Some((common, levels, decrement))
    }
}

/// What an `Arrow` sums.
#[derive(Clone, Copy, PartialEq)]
pub enum Products {
    Curvatures,
    /// Those of the scores, by the weights or by their squares.
    Scores {
        squared_weights: bool,
    },
}

pub struct Absorbed {
    /// On regressors less their means by level.
    pub model: Censored,
    pub levels: Levels,
    /// Those means, a column a level.
    pub means: Matrix,
    /// Less the intercepts that were last evaluated.
    pub outcome: Outcome,
    y: Panel,
    pub theta: Vector,
    pub intercepts: Vector,
}

impl Absorbed {
    /// No level may be censored throughout on one side.
    pub fn new(mut data: Data, levels: Levels, binary: bool) -> Result<Self> {
        let means = levels.centre(&mut data.x, &data.weights);
        let model = if binary {
            Censored::probit(data.x, None, data.weights)
        } else {
            Censored::tobit(data.x, None, data.limits, data.weights)
        };
        let model = model.map_err(|error| match error {
            Error::Unidentified(_) => Error::Unidentified(
                "No regressor varies within the absorbed levels. Add one that does.".into(),
            ),
            error => error,
        })?;
        let mut outcome = Outcome::of(data.y, &model.limits);
        let y = outcome.y.clone();
        let intercepts = levels
            .centre(&mut outcome.y, &model.weights)
            .row(0)
            .transpose();
        let theta = match model.scale {
            Scale::Constant => likelihood::least_squares(&model.x.q, &outcome.y, &model.weights),
            _ => Vector::zeros(model.x.width()),
        };
        Ok(Self {
            model,
            levels,
            means,
            outcome,
            y,
            theta,
            intercepts,
        })
    }

    fn shift(&mut self) {
        let rows = self.outcome.y.values_mut().iter_mut().zip(self.y.values());
        for ((shifted, y), &code) in rows.zip(&self.levels.codes) {
            *shifted = y - self.intercepts[code as usize];
        }
    }

    pub fn sums(&self, products: Products) -> Arrow {
        let likelihood = self.model.given(&self.outcome);
        let (layout, width) = (Layout::of(&likelihood), self.model.x.width());
        let mut sums = Arrow {
            value: 0.0,
            gradient: Vector::zeros(layout.size),
            corner: Matrix::zeros(layout.size, layout.size),
            edge: Matrix::zeros(layout.size + 2, self.levels.count),
        };
        let (mut terms, mut spare) = (layout.scratch(), Scratch::new(1));
        for (chunk, codes) in self.levels.codes.chunks(CHUNK).enumerate() {
            let (weights, x) = (self.model.weights.part(chunk), self.model.x.q.chunk(chunk));
            likelihood.row_terms(&self.theta, chunk, &mut terms);
            sums.value += dot(weights, terms.column(LOGLIK, x.rows));
            for (j, k) in layout.pairs() {
                if let Products::Scores { squared_weights } = products {
                    let product = spare.column_mut(0, x.rows);
                    multiply(
                        terms.column(score(j), x.rows),
                        terms.column(score(k), x.rows),
                        product,
                    );
                    if squared_weights {
                        multiply_by(weights, product);
                    }
                    terms
                        .column_mut(curvature(j, k), x.rows)
                        .copy_from_slice(product);
                }
                let values = terms.column_mut(curvature(j, k), x.rows);
                multiply_by(weights, values);
                layout.add((j, k), chunk, values, &mut sums.corner);
            }
            for (index, &(first, _)) in layout.blocks.iter().enumerate() {
                let scores = terms.column_mut(score(index), x.rows);
                multiply_by(weights, scores);
                add_dots(
                    layout.columns(index, chunk),
                    scores,
                    &mut sums.gradient.as_mut_slice()[first..],
                );
            }
            let [scores, own, with_scale] =
                [score(0), curvature(0, 0), curvature(1, 0)].map(|j| terms.column(j, x.rows));
            let columns: Vec<&[f64]> = (0..width).map(|j| x.column(j)).collect();
            for (row, &code) in codes.iter().enumerate() {
                let edge = &mut sums.edge.as_mut_slice()[code as usize * (layout.size + 2)..];
                edge.iter_mut()
                    .zip(&columns)
                    .for_each(|(sum, column)| *sum += own[row] * column[row]);
                if layout.size > width {
                    edge[width] += with_scale[row];
                }
                edge[layout.size] += own[row];
                edge[layout.size + 1] += scores[row];
            }
        }
        sums.corner.fill_upper_triangle_with_lower_triangle();
        sums
    }

    /// Moves from a point, in Olsen's parameters where there is a sigma.
    fn advance(&mut self, (theta, intercepts): &(Vector, Vector), common: Vector, levels: Vector) {
        let precision = 1.0 - common.get(self.model.x.width()).unwrap_or(&0.0);
        self.theta = self.model.given(&self.outcome).advance(theta, &common);
        self.intercepts = intercepts + levels / precision;
        self.shift();
    }

    /// Climbs to the maximum, and returns the curvatures there.
    pub fn fit(&mut self) -> Result<Arrow> {
        let width = self.model.x.width();
        let has_sigma = self.theta.len() > width;
        if has_sigma && likelihood::is_perfect_fit(&self.theta, width) {
            return Err(likelihood::perfect_fit());
        }
        self.shift();
        let (mut at, mut previous) = (self.sums(Products::Curvatures), f64::INFINITY);
        'steps: for _ in 0..100 {
            let Some((common, levels, decrement)) = at.step() else {
                break;
            };
            let from = (self.theta.clone(), self.intercepts.clone());
            if decrement < EXACT || decrement < 1e-8 && decrement > 0.8 * previous {
                self.advance(&from, common, levels);
                if self.is_firm(&at) {
                    return Ok(at);
                }
                break;
            }
            previous = decrement;
            // A gain this small may not show in the rounded value.
            let slack = if decrement < 1e-3 {
                1e-5 + 1e-10 * at.value.abs()
            } else {
                0.0
            };
            for length in (0..40).map(|halvings| 0.5f64.powi(halvings)) {
                parallel::checkpoint()?;
                self.advance(&from, &common * length, &levels * length);
                let there = self.sums(Products::Curvatures);
                let is_finite = (self.theta.sum() + there.value).is_finite();
                if is_finite && there.value >= at.value + 1e-4 * length * decrement - slack {
                    at = there;
                    continue 'steps;
                }
            }
            break;
        }
        Err(Error::NotConverged(
            "With the absorbed levels the likelihood has no finite maximum: some terms predict \
             which rows are censored, or the outcome, perfectly within the levels. Leave out rare \
             dummies, or fit C(...) in place of `absorb` on fewer levels, which names the terms."
                .into(),
        ))
    }

    /// Along a separating direction the curvature fades away.
    fn is_firm(&self, at: &Arrow) -> bool {
        let (width, mut information) = (self.model.x.width(), at.reduced(&at.drift()));
        let floor = 1e-9 * self.model.weights.values().iter().sum::<f64>();
        let per_variance = self.theta.get(width).map_or(1.0, |log| (-2.0 * log).exp());
        for j in 0..self.theta.len() {
            information[(j, j)] -= floor * if j < width { per_variance } else { 1.0 };
        }
        Ldl::definite(&information).is_some()
    }

    /// The levels' intercepts beside the regressors as they were given.
    pub fn own_intercepts(&self) -> Vector {
        let x = &self.model.x;
        let slopes = x.to_original() * self.theta.rows(0, x.width());
        &self.intercepts - self.means.select_rows(&x.kept).tr_mul(&slopes)
    }
}
