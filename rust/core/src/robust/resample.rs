//! CLAD's bootstrap, which resamples what was sampled: rows, counted copies of them, or clusters.

use super::LeftCensored;
use super::clad::Clad;
use super::starts::{Descent, shaken};
use crate::inference::covariance::{Covariance, Kind};
use crate::numeric::memory;
use crate::numeric::parallel;
use crate::numeric::random::Stream;
use crate::{Error, Matrix, Result, Vector};

/// Counted copies are drawn one by one.
const MOST_COPIES: f64 = 1e7;

/// The units of a stratum: its clusters, or its rows.
#[derive(Clone, Default)]
struct Stratum {
    units: Vec<usize>,
    /// The running count of the copies that they stand for.
    ends: Vec<usize>,
}

struct Design {
    strata: Vec<Stratum>,
    /// Each row's unit, and the weight that one draw of that gives it.
    rows: Vec<(usize, f64)>,
    /// A stratum of n has n - 1 draws, which weigh more (Rao and Wu 1988). With n, the variance
    /// from pairs of clusters would be half what it should.
    fewer: usize,
}

impl Design {
    /// `None` where single rows are drawn from the whole sample.
    fn new(sample: &LeftCensored, how: &Covariance) -> Result<Option<Self>> {
        let clusters = match how.kind {
            Kind::Cluster(codes) => Some(codes),
            _ => None,
        };
        let counted = clusters.is_none() && !sample.sampled && sample.weights.max() > 1.0;
        if counted && sample.weights.sum() > MOST_COPIES {
            return Err(Error::NotApplicable(
                "The frequency weights count over ten million rows, too many to resample. Use \
                 cov_type=\"kernel\"."
                    .into(),
            ));
        }
        if !counted && clusters.is_none() && how.strata.is_none() {
            return Ok(None);
        }
        let (mut strata, mut rows) = (Vec::<Stratum>::new(), Vec::new());
        let mut seen = vec![false; sample.rows()];
        for (row, &weight) in sample.weights.iter().enumerate() {
            let unit = clusters.map_or(row, |codes| codes[row] as usize);
            let copies = if counted { weight } else { 1.0 };
            rows.push((unit, weight / copies));
            if !std::mem::replace(&mut seen[unit], true) {
                let code = how.strata.map_or(0, |codes| codes[row] as usize);
                strata.resize(strata.len().max(code + 1), Stratum::default());
                let Stratum { units, ends } = &mut strata[code];
                units.push(unit);
                ends.push(ends.last().unwrap_or(&0) + copies as usize);
            }
        }
        let fewer = usize::from(how.strata.is_some());
        Ok(Some(Self {
            strata,
            rows,
            fewer,
        }))
    }

    fn draw(&self, sample: &LeftCensored, stream: &mut Stream) -> LeftCensored {
        let rows = sample.rows();
        let mut counts = vec![0.0; rows];
        for Stratum { units, ends } in &self.strata {
            let size = ends[ends.len() - 1];
            let draws = size - self.fewer;
            for copy in (0..draws).map(|_| stream.below(size)) {
                counts[units[ends.partition_point(|&end| end <= copy)]] +=
                    size as f64 / draws as f64;
            }
        }
        let weights = Vector::from_fn(rows, |i, _| counts[self.rows[i].0] * self.rows[i].1);
        let drawn: Vec<usize> = (0..rows).filter(|&row| weights[row] > 0.0).collect();
        let mut resample = sample.select(&drawn);
        resample.weights = weights.select_rows(&drawn);
        resample
    }
}

/// A row for each draw that could be fitted, with the covariance of `slopes` as their cross
/// products.
pub fn bootstrap_spread(
    sample: &LeftCensored,
    (slopes, quantile): (&Vector, f64),
    how: &Covariance,
    reps: usize,
    seed: u64,
) -> Result<Matrix> {
    let (start, width) = (sample.own_slopes(slopes), sample.width());
    let (design, mut table) = (Design::new(sample, how)?, memory::table(reps, width));
    let refit = |(): &mut (), index: usize, row: &mut [f64]| {
        let mut stream = Stream::new(seed, 1 + index as u64);
        let resample = match &design {
            Some(design) => design.draw(sample, &mut stream),
            None => {
                let rows = (0..sample.rows()).map(|_| stream.below(sample.rows()));
                sample.select(&rows.collect::<Vec<_>>())
            }
        };
        let method = Clad::new(&resample, sample.own_quantile(quantile));
        let Some(first) = method.descend(&start) else {
            return;
        };
        let restarts = (0..3).filter_map(|round| {
            method.descend(&shaken(&resample, &first.slopes, round, &mut stream))
        });
        let best = restarts.fold(first.clone(), |best, next| {
            if next.objective < best.objective {
                next
            } else {
                best
            }
        });
        row.copy_from_slice(best.slopes.as_slice());
    };
    parallel::replicate(&mut table, width, 1, || (), refit);
    parallel::checkpoint()?;
    table.retain(|value| !value.is_nan());
    let mut draws = Matrix::from_row_slice(table.len() / width, width, &table);
    let scale = 1.0 / (draws.nrows() as f64 - 1.0).sqrt();
    for mut column in draws.column_iter_mut() {
        let mean = column.mean();
        column.apply(|value| *value = (*value - mean) * scale);
    }
    Ok(draws)
}
