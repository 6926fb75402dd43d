//! A battery as the quick bootstrap reads it.

use super::plan::{Battery, Regressors};
use super::{Form, Moment};
use crate::model::censored::Scale;
use crate::numeric::panel::Panel;

pub(crate) struct Outline<'a> {
    /// The order of each block's moment, and its regressors, if it has any. Scores come first.
    pub blocks: Vec<(usize, Option<&'a Panel>)>,
    /// Each test's form, and its blocks with the scores.
    pub tests: Vec<(Form, Vec<usize>)>,
    pub unit_weights: bool,
}

impl Battery<'_> {
    /// `None` unless every block is an order times regressors that no draw changes.
    pub(crate) fn outline(&self) -> Option<Outline<'_>> {
        let mut blocks = Vec::new();
        for block in &self.blocks {
            let regressors = match (block.regressors, &self.model.scale) {
                (Regressors::Mean, _) => Some(&self.model.x.q),
                (Regressors::Scale, Scale::Varying(v)) => Some(&v.q),
                (Regressors::Own(number), _) => Some(&self.own[number]),
                (Regressors::Constant, _) => None,
                _ => return None,
            };
            match block.moment {
                Moment::Order(order) if !block.columns.is_empty() => {
                    blocks.push((order, regressors))
                }
                _ => return None,
            }
        }
        let starting_at =
            |column: &usize| self.blocks.iter().position(|b| b.columns.start == *column);
        let tests = self.tests.iter().map(|test| {
            (
                test.form,
                test.picked.iter().filter_map(starting_at).collect(),
            )
        });
        Some(Outline {
            blocks,
            tests: tests.collect(),
            unit_weights: self.unit_weights,
        })
    }
}
