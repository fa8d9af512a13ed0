"""The switches and thresholds of the search. Users get the defaults; benchmarks and tests pass others."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class EventSettings:
    """For likelihood="implicit". A width is a block's number of components, and a strength scales its penalty."""

    # A ranking is a noisier measure than an error, so more is held out, but only from a sample of the users.
    validation_share: float = 0.2
    least_entries_to_split: int = 100
    most_judged_users: int = 5_000
    most_judged_entries: int = 1_000_000
    # Longer lists than users see tell two models apart with less noise.
    places: int = 100
    # A step of the search must gain this many standard errors.
    least_standard_errors: float = 1.0

    first_confidence: float = 2.0
    confidences: tuple[float, float] = (0.2, 200.0)
    powers: tuple[float, float] = (0.25, 2.0)
    first_strength: float = 0.6
    first_context_strength: float = 0.4
    strengths: tuple[float, float] = (0.01, 20.0)
    penalty_step: float = 1.5
    # The penalty keeps spare components from doing harm, so the first width is the greatest that costs little.
    first_widths: tuple[int, ...] = (32, 64, 128)
    first_work: float = 1e8
    most_width: int = 256
    first_context_width: int = 8
    most_context_width: int = 32
    most_core: int = 8_000_000

    # Shares of the loss that a sweep must remove.
    search_tol: float = 1e-3
    final_tol: float = 3e-4
    most_sweeps: int = 200
    finishing_share: float = 0.25


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """Work counts the multiply-adds of one sweep, so that no limit depends on the machine. Gains are relative."""

    events: EventSettings = EventSettings()

    # The ingredients of docs/methods.md.
    slice_units: bool = True
    strays: bool = True
    shaped_validation: bool = True
    blending: bool = True
    local_fields: bool = True
    square_roots: bool = True
    slice_noise: bool = True
    heavy_tails: bool = True
    ordered_modes: bool = True
    fibre_shrinkage: bool = True
    pattern_features: bool = True
    families: bool = True

    # Validation. Fewer entries than the least cannot spare any.
    validation_share: float = 0.1
    most_validation_entries: int = 100_000
    least_entries_to_split: int = 100
    # A blend needs this many held-out entries. Small data is fitted again, without this share each time, to have them.
    least_entries_to_blend: int = 200
    most_further_trials: int = 8
    further_share: float = 0.15
    # Whole fibres are held out if empty ones make up this share of the gaps.
    gaps_in_fibres: float = 0.8
    # In calibration, the posterior's own widths count as this many validation entries.
    calibration_prior: float = 200

    # Gaps come in runs if they lie this many octaves farther from known cells than those do from each other.
    least_clustering: float = 0.25
    # A mode is ordered if neighbors differ by under this share of what cells far apart do.
    most_likeness: float = 0.85
    # Under this share, a mode is an axis of space or time, and holds no series.
    likeness_of_axes: float = 0.65

    # A field costs the same for every cell, known or not.
    least_density_for_fields: float = 0.01
    # Fewer held-out entries cannot tell a field from interpolation.
    least_entries_for_fields: int = 150
    tuning_steps: int = 20
    # Fields lie on the whole low-rank model and on the typical values. In a small grid they cost little, so they are
    # tuned for longer, and one more lies on the model's truncation to this rank.
    small_grid: int = 2**16
    longer_tuning: float = 1.6
    truncated_rank: int = 3
    # The fields get this share of a time budget, but no more than so many seconds.
    time_for_fields: tuple[float, float] = (0.5, 5.0)
    # Their solves cannot be cut short, so there are none under a budget with less than a second for this many cells.
    field_cells_per_second: float = 2e5
    # In a large grid, each field must lower the error by this share.
    least_field_gain: float = 0.01
    # With more entries, the rank grows only while a step gains this much beside the fields. With fewer,
    # steps are cheap, and a rank may pay although a lower one did not.
    entries_to_grow_freely: int = 1_000_000
    least_gain_beside_fields: float = 0.01

    # A mode holds series in different units if all values spread this many times as far as a small slice's,
    # or if that ratio stands out this far from the other modes'.
    uneven_ratio: float = 30.0
    standout_ratio: float = 8.0
    most_series: int = 10_000
    # Sparser data, such as ratings, is one series unless its units differ.
    least_density_for_series: float = 0.02
    least_entries_per_series: int = 30
    # Series are centred if one lies this many spreads from zero. Any data is at the vast offset.
    large_offset: float = 10.0
    vast_offset: float = 1e4
    # Values with more digits before or after the point are scaled, so that their powers stay finite.
    extreme_digits: float = 20
    # A series is transformed if that lowers its skewness by this much.
    least_skew: float = 0.5
    # Strays are few, and lie several times as far from the median as all other values: by a factor in this range.
    stray_jumps: tuple[float, float] = (2.0, 5.0)
    most_strays: float = 0.005
    most_markers: float = 0.1

    # Roots hardly differ from a linear map unless the spread is at least this share of the mean.
    least_spread_for_roots: float = 0.5
    # Transforms are compared once the plain fit has grown to this work.
    comparison_work: float = 3e8
    # With a transform, the core and factors no longer describe the values. It must be able to gain this much.
    least_transform_gain: float = 0.01
    # A negative binomial must explain this many nats more than a Poisson: per entry, or for rare events per event.
    least_overdispersion_nats: float = 0.003
    # Tails are heavy if calibration stretches the 99% interval this many times as much as the 50% one.
    heavy_tail_ratio: float = 1.3
    degrees_of_freedom: float = 4.0
    # The search starts again with heavy tails if they lower the noise variance by this factor.
    outlier_restart_ratio: float = 3.0
    # That search is dropped unless it has caught up at this share of the first one's work.
    restart_share: float = 0.125
    # A shorter mode cannot show that its order means anything.
    shortest_ordered_mode: int = 8

    # On a cluster, a fit of fewer entries runs as one task, since a round of tasks would cost more than its work.
    least_entries_for_rounds: int = 1_000_000
    # Under learned priors, the workers solve for and keep the rows of a longest mode that has this many.
    least_held_rows: int = 20_000

    # The pattern of entries gives at most this many features, in at most this many numbers, for sparse pairs of modes.
    pattern_width: int = 64
    most_pattern_numbers: int = 2**25
    most_density_for_patterns: float = 0.5
    # They get a trial if they explain this many nats per entry of the rows that were fitted without them.
    least_pattern_nats: float = 0.001

    # Weak directions are found best when they are there from the start, so the first rank is generous.
    first_rank: int = 8
    # Each limit on work is the larger of a total and an amount per entry.
    first_work: tuple[float, float] = (1e9, 2e4)
    most_work: tuple[float, float] = (1e10, 4e4)
    # A mode may grow if its weakest direction has this much signal per row. With less, it is mostly its prior.
    least_signal_per_row: float = 0.5
    # A step raises a rank by up to `growth`, and skips modes that would get under this share of that.
    growth: float = 0.6
    least_growth_share: float = 0.2
    # Under this work all modes grow alike, since one may find use for a direction once the others have more.
    even_growth_work: float = 5e7
    # A step to more than this work is tried only if it raises the work by that factor.
    costly_step: tuple[float, float] = (1e10 / 3, 1.3)
    costly_step_before_fields: tuple[float, float] = (5e8, 1.8)
    # Dropped directions are tried again once the noise variance has fallen by this factor.
    regrowth_ratio: float = 3.0
    # When growth ends, directions that noise could have made are dropped. Sweeps remove them too slowly.
    final_pruning: bool = True

    # A trial gains if it lowers the validation error by `least_gain`, or raises the ELBO by these amounts.
    least_gain: float = 0.002
    least_nats: float = 3.0
    least_nats_per_entry: float = 0.005
    # At this standard error of a gain, a trial with a higher ELBO may lose one standard error on validation.
    tolerated_error: float = 0.025

    # A fit has failed if its validation error is above this share of the mean's.
    failed_error: float = 0.95
    # On sparse data without a mean, luck decides whether a start finds the signal. Small data gets several.
    most_attempts: int = 4
    most_entries_for_attempts: int = 200_000

    # Least squares is tried from the best fit if that has under this error, as a share of the mean's, or this work.
    nearly_clean_error: float = 0.01
    # Under this error it may also add the directions that a given rank has room for.
    low_error: float = 0.2
    least_squares_work: float = 3e7
    least_squares_iterations: int = 100
    ranks_after_failure: tuple[int, ...] = (2, 3, 5)
    # Under this relative noise variance the data is exact, and the trust region is the faster way on.
    exact_noise: float = 1e-10
    # In an exact fit, a direction is due to rounding unless its signal per row is above this.
    rounding_signal: float = 100

    # Tolerances in nats per entry and sweep. Trials need only be good enough to be compared.
    search_tol: float = 1e-3
    final_tol: float = 3e-4
    most_sweeps: int = 200
    # A field makes up for what the last sweeps would gain. Where one may follow, the tolerances grow in proportion to
    # a sweep's work from this on, by at most that factor.
    patient_work: float = 5e6
    most_impatience: float = 8.0
    # The share of a time budget that is kept for the fit to all entries.
    finishing_share: float = 0.25
    # After early stopping, this many steps take in the validation entries without overfitting.
    steps_after_early_stop: int = 3
