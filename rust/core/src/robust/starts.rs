//! Many descents of an objective that is not convex, for CLAD and SCLS.

use super::{Details, LeftCensored, weighted_gram};
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::parallel;
use crate::numeric::random::Stream;
use crate::{Error, Result, Vector};

#[derive(Clone)]
pub struct Minimum {
    pub slopes: Vector,
    pub objective: f64,
}

pub trait Descent: Sync + Sized {
    /// How many random starts, and how many restarts near the best point.
    const STARTS: (usize, usize);

    /// The same objective on other rows.
    fn on(&self, sample: &LeftCensored) -> Self;

    fn objective(&self, slopes: &Vector) -> f64;

    /// How many standard deviations above a Tobit's mean the fit should lie.
    fn height(&self) -> f64 {
        0.0
    }

    /// A local minimum; `None` if the start leads nowhere.
    fn descend(&self, start: &Vector) -> Option<Minimum>;
}

/// A large sample is searched on a part of this size first, and only the best finds go on.
const SCREENING_ROWS: usize = 4000;
const FINALISTS: usize = 4;

fn least_squares(sample: &LeftCensored, rows: &[usize]) -> Vector {
    let part = sample.select(rows);
    let outcome = (&part.y - &part.offset).component_mul(&part.weights);
    Ldl::new(&weighted_gram(&part.x, &part.weights), DEPENDENT).solve(&part.x.tr_mul(&outcome))
}

/// A point near `centre`, further out as `round` goes through 0, 1 and 2.
pub fn shaken(sample: &LeftCensored, centre: &Vector, round: usize, stream: &mut Stream) -> Vector {
    // The basis is orthogonal, so the inverse of x'x is the identity over the rows.
    let spread = f64::from(2 << (round % 3)) * (sample.y.variance() / sample.rows() as f64).sqrt();
    centre + Vector::from_vec(stream.normal_vec(centre.len())) * spread
}

/// The minima found, the best first.
fn minima<D: Descent>(
    method: &D,
    sample: &LeftCensored,
    stream: &mut Stream,
) -> Result<Vec<Minimum>> {
    let (mut all, mut positive): (Vec<usize>, _) =
        ((0..sample.rows()).collect(), sample.positive_rows());
    let mut starts = vec![
        least_squares(sample, &all),
        least_squares(sample, &positive),
    ];
    let tobit = sample.maximum_likelihood().ok();
    starts.extend(
        tobit.map(|(slopes, sigma, _)| slopes + &sample.constant * (sigma * method.height())),
    );
    let (random, mut restarts) = D::STARTS;
    let screening = SCREENING_ROWS.max(100 * sample.width());
    if sample.rows() > 2 * screening {
        let part = sample.select(stream.choose(&mut all, screening));
        let mut found = minima(&method.on(&part), &part, stream)?;
        found.dedup_by(|a, b| is_same(a.objective, b.objective));
        found
            .iter_mut()
            .for_each(|find| find.objective = method.objective(&find.slopes));
        found.sort_by(|a, b| a.objective.total_cmp(&b.objective));
        starts.extend(found.into_iter().take(FINALISTS).map(|find| find.slopes));
        restarts = restarts.min(3);
    } else {
        starts.extend(
            (0..random)
                .map(|_| least_squares(sample, stream.choose(&mut positive, 2 * sample.width()))),
        );
    }
    let mut found = Vec::new();
    for round in 0..2 {
        found.extend(
            parallel::map(starts.len(), |i| method.descend(&starts[i]))
                .into_iter()
                .flatten(),
        );
        parallel::checkpoint()?;
        found.sort_by(|a: &Minimum, b| a.objective.total_cmp(&b.objective));
        let Some(best) = found.first().filter(|_| round == 0) else {
            break;
        };
        starts = (0..restarts)
            .map(|round| shaken(sample, &best.slopes, round, stream))
            .collect();
    }
    Ok(found)
}

fn is_same(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-10 * a.abs()
}

/// How many active rows have leverage 1 among the active rows.
fn lone_rows(sample: &LeftCensored, active: &Vector) -> usize {
    let inverse = Ldl::new(&weighted_gram(&sample.x, active), DEPENDENT).inverse();
    let leverage = (&sample.x * inverse).component_mul(&sample.x).column_sum();
    leverage
        .component_mul(active)
        .iter()
        .filter(|&&value| value > 1.0 - 1e-9)
        .count()
}

/// The best slopes, 1 on the rows they fit beyond the limit and 0 elsewhere, and how it went.
pub fn search<D: Descent>(
    method: &D,
    sample: &LeftCensored,
    seed: u64,
) -> Result<(Vector, Vector, Details)> {
    let uncensored = sample.positive_rows().len();
    let found = if uncensored < sample.width() {
        Vec::new()
    } else {
        minima(method, sample, &mut Stream::new(seed, 0))?
    };
    let Some(best) = found.first() else {
        return Err(Error::Unidentified(format!(
            "The {uncensored} uncensored rows cannot determine {} coefficients. Check the limit, and drop \
             terms that vary on censored rows only.",
            sample.width()
        )));
    };
    let floor = 1e-9 * sample.typical();
    let active = sample
        .fitted(&best.slopes)
        .map(|fitted| f64::from(fitted > floor));
    let details = Details::Searched {
        objective: best.objective,
        active: sample.count(&active),
        lone: lone_rows(sample, &active),
        descents: found.len(),
        hits: found
            .iter()
            .filter(|find| is_same(find.objective, best.objective))
            .count(),
    };
    Ok((best.slopes.clone(), active, details))
}
