//! Which blocks and which products a set of tests needs.

use std::ops::Range;

use super::{Form, Hypothesis, Moment, MomentTest, Product};
use crate::model::censored::{Censored, Scale};
use crate::numeric::basis::Basis;
use crate::numeric::panel::Panel;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Regressors {
    Mean,
    Scale,
    Constant,
    /// The square and the cube of the index.
    Powers,
    /// One of the battery's own panels.
    Own(usize),
}

pub(super) struct Block {
    pub moment: Moment,
    pub regressors: Regressors,
    /// Its place among the columns of all blocks.
    pub columns: Range<usize>,
}

pub(super) struct Planned {
    pub hypothesis: Hypothesis,
    pub form: Form,
    /// The columns of the scores, then the tested ones.
    pub picked: Vec<usize>,
    /// Which of the given variables each tested column stands for.
    pub variables: Vec<usize>,
}

pub struct Battery<'a> {
    pub model: &'a Censored,
    pub(super) blocks: Vec<Block>,
    pub(super) own: Vec<Panel>,
    /// A product, a block, and a block that is not a later one.
    pub(super) pairs: Vec<(Product, usize, usize)>,
    pub(super) tests: Vec<Planned>,
    pub(super) score_columns: usize,
    /// Whether observed products are needed. They are taken of all blocks, and are not among
    /// `pairs`.
    pub(super) observed: bool,
    pub(super) unit_weights: bool,
    score_blocks: usize,
}

impl<'a> Battery<'a> {
    pub fn new(model: &'a Censored, tests: &[MomentTest]) -> Result<Self> {
        let mut battery = Self {
            model,
            blocks: Vec::new(),
            own: Vec::new(),
            pairs: Vec::new(),
            tests: Vec::new(),
            score_columns: 0,
            observed: false,
            unit_weights: model.weights.unpadded().iter().all(|&weight| weight == 1.0),
            score_blocks: 0,
        };
        battery.block(Moment::Order(1), Regressors::Mean);
        match model.scale {
            Scale::Unit => 0,
            Scale::Constant => battery.block(Moment::Order(2), Regressors::Constant),
            Scale::Varying(_) => battery.block(Moment::Order(2), Regressors::Scale),
        };
        (battery.score_blocks, battery.score_columns) = (battery.blocks.len(), battery.columns());
        tests.iter().try_for_each(|test| battery.add(test))?;
        Ok(battery)
    }

    pub fn len(&self) -> usize {
        self.tests.len()
    }

    pub fn is_empty(&self) -> bool {
        self.tests.is_empty()
    }

    pub(super) fn columns(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.columns.end)
    }

    pub(super) fn needs(&self, product: Product) -> bool {
        (product == Product::Observed && self.observed)
            || self.pairs.iter().any(|pair| pair.0 == product)
    }

    /// The number of a block, which is added if it is new.
    fn block(&mut self, moment: Moment, regressors: Regressors) -> usize {
        let same = |block: &Block| block.moment == moment && block.regressors == regressors;
        self.blocks.iter().position(same).unwrap_or_else(|| {
            let width = match (regressors, &self.model.scale) {
                (Regressors::Mean, _) => self.model.x.width(),
                (Regressors::Scale, Scale::Varying(v)) => v.q.width(),
                (Regressors::Powers, _) => 2,
                (Regressors::Own(number), _) => self.own[number].width(),
                _ => 1,
            };
            let columns = self.columns()..self.columns() + width;
            self.blocks.push(Block {
                moment,
                regressors,
                columns,
            });
            self.blocks.len() - 1
        })
    }

    fn require(&mut self, product: Product, these: &[usize], those: &[usize]) {
        for (a, b) in these
            .iter()
            .flat_map(|&a| those.iter().map(move |&b| (a, b)))
        {
            let pair = (product, a.max(b), a.min(b));
            if !self.pairs.contains(&pair) {
                self.pairs.push(pair);
            }
        }
    }

    fn add(&mut self, test: &MomentTest) -> Result<()> {
        use Hypothesis::*;
        self.check(test)?;
        let variables = self.add_variables(test)?;
        let own = Regressors::Own(self.own.len().saturating_sub(1));
        let tested: &[(Moment, Regressors)] = match test.hypothesis {
            Normality => &[
                (Moment::Order(3), Regressors::Constant),
                (Moment::Order(4), Regressors::Constant),
            ],
            Skewness => &[(Moment::Order(3), Regressors::Constant)],
            Kurtosis => &[(Moment::Order(4), Regressors::Constant)],
            Reset => &[(Moment::Order(1), Regressors::Powers)],
            Omitted => &[(Moment::Order(1), own)],
            Heteroskedasticity => &[(Moment::Order(2), own)],
            Ruud | LinSchmidt => &[(Moment::Participation, Regressors::Mean)],
            Nelson => &[(Moment::Level, Regressors::Mean)],
            DeatonIrish => &[(Moment::Misreporting, Regressors::Constant)],
        };
        let scores: Vec<usize> = (0..self.score_blocks).collect();
        let tested: Vec<usize> = tested
            .iter()
            .map(|&(moment, regressors)| self.block(moment, regressors))
            .collect();
        let all = [&scores[..], &tested].concat();
        if test.form == Form::Expected || test.hypothesis == Ruud {
            self.require(Product::Expected, &all, &all);
        }
        if test.form != Form::Expected {
            self.observed = true;
        }
        match test.form {
            Form::Ad => {
                self.require(Product::Curvature, &scores, &scores);
                self.require(Product::Derivative, &tested, &scores);
            }
            Form::Hessian => self.require(Product::PlainCurvature, &all, &all),
            Form::HessianExp => self.require(Product::Curvature, &all, &all),
            Form::Expected | Form::Opg => {}
        }
        let picked: Vec<usize> = all
            .iter()
            .flat_map(|&block| self.blocks[block].columns.clone())
            .collect();
        let variables =
            variables.unwrap_or_else(|| (0..picked.len() - self.score_columns).collect());
        self.tests.push(Planned {
            hypothesis: test.hypothesis,
            form: test.form,
            picked,
            variables,
        });
        Ok(())
    }

    fn check(&self, test: &MomentTest) -> Result<()> {
        use Hypothesis::*;
        let one_limit = matches!(test.hypothesis, Ruud | Nelson | LinSchmidt | DeatonIrish);
        let is_plain_tobit = matches!(self.model.scale, Scale::Constant);
        let reason = if one_limit && !(is_plain_tobit && self.model.limits.single().is_some()) {
            "The test needs a Tobit with one limit and a constant scale."
        } else if one_limit && !matches!(test.form, Form::Expected | Form::Opg) {
            "The test has the expected and the opg form only."
        } else if matches!(test.form, Form::Hessian | Form::HessianExp)
            && test.hypothesis != Heteroskedasticity
        {
            "Only the test of heteroskedasticity has the Hessian forms."
        } else if test.hypothesis == Omitted && test.variables.is_none() {
            "The test of omitted variables needs `variables`."
        } else {
            return Ok(());
        };
        Err(Error::NotApplicable(reason.into()))
    }

    /// Adds an orthogonal basis of what the test's variables bring that is new. No statistic but
    /// one changes when the rest is taken out; the exception keeps its variables uncentred.
    fn add_variables(&mut self, test: &MomentTest) -> Result<Option<Vec<usize>>> {
        let Censored {
            x,
            weights,
            scale,
            binary,
            ..
        } = self.model;
        let (panel, kept) = match (test.hypothesis, &test.variables) {
            (Hypothesis::Omitted, Some(extra)) => Basis::beyond(&x.q, extra, weights)?,
            (Hypothesis::Heteroskedasticity, given) => {
                let regressors = given.is_none().then(|| x.original());
                let Some(variables) = given.as_ref().or(regressors.as_ref()) else {
                    return Ok(None);
                };
                let constant = Panel::constant(x.q.rows(), 1.0);
                let has_constant =
                    !matches!(scale, Scale::Varying(v) if !binary && !v.spans_constant());
                let (centred, kept) = Basis::beyond(&constant, variables, weights)?;
                if has_constant && !(*binary && test.form == Form::Hessian) {
                    (centred, kept)
                } else {
                    let columns: Vec<_> = kept.iter().map(|&j| (variables, j)).collect();
                    (
                        Basis::new(Panel::gather(x.q.rows(), &columns), weights)?.q,
                        kept,
                    )
                }
            }
            _ => return Ok(None),
        };
        self.own.push(panel);
        Ok(Some(kept))
    }
}
