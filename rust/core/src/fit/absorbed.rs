//! Fixed effects that are absorbed, and so have no place among the parameters.

use super::Fit;
use crate::inference::covariance::{Covariance, Kind, invert, transform, write_scores};
use crate::inference::estimates::Estimates;
use crate::model::absorbed::{Absorbed, Arrow, Levels, Products};
use crate::model::contract::{Data, take};
use crate::model::likelihood::{Layout, score};
use crate::model::report::Names;
use crate::numeric::panel::{CHUNK, Panel, Scratch};
use crate::{Matrix, Result};

pub struct AbsorbedFit {
    pub(super) model: Absorbed,
    pub(super) at: Arrow,
}

impl AbsorbedFit {
    /// The extra "levels" holds the codes.
    pub fn of_extra(mut data: Data, binary: bool) -> Result<Self> {
        let whole = |codes: Panel| codes.unpadded().iter().map(|&code| code as u32).collect();
        let codes: Vec<u32> = whole(take(&mut data.extras, "levels")?);
        let count = codes.iter().max().map_or(0, |&last| last as usize + 1);
        Self::new(data, Levels { codes, count }, binary)
    }

    pub fn new(data: Data, levels: Levels, binary: bool) -> Result<Self> {
        let mut model = Absorbed::new(data, levels, binary)?;
        Ok(Self {
            at: model.fit()?,
            model,
        })
    }

    /// The variance of the sums of `width` columns. The first are the common parameters' scores;
    /// `of_level` adds what a row's score for its intercept brings to any of them.
    pub(super) fn filling(
        &self,
        how: &Covariance,
        width: usize,
        of_level: impl Fn(usize, f64, usize, &mut [[f64; CHUNK]]),
    ) -> Matrix {
        let Absorbed {
            model,
            outcome,
            theta,
            levels,
            ..
        } = &self.model;
        let likelihood = model.given(outcome);
        let mut terms = Layout::of(&likelihood).scratch();
        how.filling(width, &model.weights, |chunk, out: &mut Scratch| {
            out.whole_columns()[theta.len()..]
                .as_flattened_mut()
                .fill(0.0);
            write_scores((&likelihood, theta), chunk, &mut terms, out);
            let rows = levels.codes[chunk * CHUNK..]
                .iter()
                .zip(terms.column(score(0), CHUNK));
            for (row, (&code, &score)) in rows.enumerate() {
                of_level(code as usize, score, row, out.whole_columns());
            }
        })
    }

    pub(super) fn score_products(&self, how: &Covariance) -> Arrow {
        self.model.sums(Products::Scores {
            squared_weights: how.sampling_weights,
        })
    }
}

impl Fit for AbsorbedFit {
    fn names(&self) -> Names {
        self.model.model.report(&self.model.theta).names
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let (drift, size) = (self.at.drift(), self.model.theta.len());
        let bread = invert(&self.at.reduced(&drift))?;
        let covariance = match how.kind {
            Kind::Information => bread,
            Kind::OuterProduct => {
                let products = self.score_products(how);
                invert(&products.reduced(&products.drift()))?
            }
            _ => {
                let filling = self.filling(how, size, |level, score, row, columns| {
                    for (column, drift) in columns.iter_mut().zip(drift.column(level).iter()) {
                        column[row] -= drift * score;
                    }
                });
                transform(&bread, &filling)
            }
        };
        Ok(Estimates::new(
            self.model.model.report(&self.model.theta),
            &covariance,
        ))
    }

    fn loglik(&self) -> Option<f64> {
        Some(self.at.value)
    }

    fn array(&self, name: &str) -> Option<Vec<f64>> {
        (name == "absorbed").then(|| self.model.own_intercepts().as_slice().to_vec())
    }
}
