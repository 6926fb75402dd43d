//! Anderson's acceleration of a fixed-point iteration, with a way back when it goes astray.

use crate::numeric::ldl::Ldl;
use crate::{Matrix, Vector};

const MEMORY: usize = 8;

pub struct Anderson {
    /// Recent images and their residuals.
    history: Vec<(Vector, Vector)>,
    /// Extrapolation starts when the residual is below this.
    gate: f64,
    best: f64,
    since_best: usize,
    /// The plain image that the last extrapolation replaced.
    fallback: Option<Vector>,
}

impl Anderson {
    pub fn new() -> Self {
        Self {
            history: Vec::new(),
            gate: 0.2,
            best: f64::INFINITY,
            since_best: 0,
            fallback: None,
        }
    }

    /// The point to go on from when the last one was no good; `None` if that was a plain image.
    pub fn retreat(&mut self) -> Option<Vector> {
        self.history.clear();
        (self.gate, self.since_best) = (self.best / 3.0, 0);
        self.fallback.take()
    }

    pub fn next(&mut self, image: Vector, residual: Vector) -> Vector {
        let size = residual.amax();
        self.since_best = if size < self.best {
            0
        } else {
            self.since_best + 1
        };
        self.best = self.best.min(size);
        let astray = size > 3.0 * self.best || self.since_best >= 5;
        if astray && self.fallback.is_some() {
            return self.retreat().unwrap_or(image);
        }
        self.fallback = None;
        if size >= self.gate {
            self.history.clear();
            return image;
        }
        let mut next = image.clone();
        if !self.history.is_empty() {
            let changes: Vec<Vector> = self
                .history
                .iter()
                .rev()
                .map(|(_, earlier)| &residual - earlier)
                .collect();
            let changes = Matrix::from_columns(&changes);
            let shares =
                Ldl::new(&changes.tr_mul(&changes), 1e-12).solve(&changes.tr_mul(&residual));
            for ((earlier, _), share) in self.history.iter().rev().zip(&shares) {
                next += (earlier - &image) * *share;
            }
            self.fallback = Some(image.clone());
        }
        if self.history.len() == MEMORY {
            self.history.remove(0);
        }
        self.history.push((image, residual));
        next
    }
}
