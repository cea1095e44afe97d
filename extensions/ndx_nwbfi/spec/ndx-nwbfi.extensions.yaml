groups:
- neurodata_type_def: ResultProvenance
  neurodata_type_inc: NWBContainer
  doc: How a result was made.
  attributes:
  - name: software_version
    dtype: text
    doc: Version of nwbfi that computed the result.
  - name: seed
    dtype: int64
    doc: Seed of the random draws.
    required: false
  datasets:
  - name: parameters
    dtype: text
    doc: 'JSON: the options of the analysis and of its responses.'
  - name: source
    dtype: text
    doc: 'JSON: the location and identity of the recording.'
  - name: trials
    neurodata_type_inc: DynamicTableRegion
    doc: The trials of trials_used, as rows of their interval table.
    quantity: '?'
  - name: notes
    dtype: text
    doc: 'JSON: the list of warnings given on the way.'
  - name: layout
    dtype: text
    doc: 'JSON: the original names and order of tables, columns and arrays.'
  - name: digest
    dtype: text
    doc: A fingerprint of the values that were analysed.
    quantity: '?'
  - name: call
    dtype: text
    doc: 'JSON: the function, its arguments and the origin of each input.'
    quantity: '?'
  - name: labels
    dtype: text
    doc: 'JSON: the columns of the units, the recording and the subject.'
    quantity: '?'
  groups:
  - name: units_used
    neurodata_type_inc: DynamicTable
    doc: 'The units that were used: unit_id, and the reference unit.'
  - name: trials_used
    neurodata_type_inc: DynamicTable
    doc: 'The ids of the trials that were used: trial_id.'
  - name: drop_log
    neurodata_type_inc: DynamicTable
    doc: Each trial and unit that was left out, with the reason.
  - name: quantities
    neurodata_type_inc: DynamicTable
    doc: The unit and meaning of every column and array.
- neurodata_type_def: ResultArray
  neurodata_type_inc: NWBContainer
  doc: An array that belongs to a result, such as a map.
  attributes:
  - name: description
    dtype: text
    doc: What the values and axes mean.
  - name: unit
    dtype: text
    doc: Unit of the values; empty for pure numbers.
  datasets:
  - name: data
    doc: The values, flattened in C order.
    shape:
    - null
  - name: dimensions
    dtype: int64
    doc: The shape.
    shape:
    - null
- neurodata_type_def: ResultDetails
  neurodata_type_inc: NWBContainer
  doc: The further tables and arrays of a result.
  groups:
  - neurodata_type_inc: DynamicTable
    doc: A further table.
    quantity: '*'
  - neurodata_type_inc: ResultArray
    doc: An array.
    quantity: '*'
- neurodata_type_def: AnalysisResult
  neurodata_type_inc: DynamicTable
  doc: The main table of an analysis, with its provenance. Its description states the method, and each
    column's description its unit. It serves results with no type of their own.
  attributes:
  - name: kind
    dtype: text
    doc: The nwbfi function that made the result.
  - name: summary
    dtype: text
    doc: The finding, in a few lines.
  - name: schema_version
    dtype: text
    doc: Version of this extension that wrote the result.
  groups:
  - name: provenance
    neurodata_type_inc: ResultProvenance
    doc: Its making.
  - name: details
    neurodata_type_inc: ResultDetails
    doc: Further parts.
- neurodata_type_def: TuningCurves
  neurodata_type_inc: AnalysisResult
  doc: 'Responses to each stimulus: a row per unit, stimulus and time bin, with a column per stimulus
    variable. For a fitted model, a row per unit with a column per parameter.'
  datasets:
  - name: unit
    neurodata_type_inc: DynamicTableRegion
    doc: The row's unit, as a row of the units table.
    quantity: '?'
  - name: unit_id
    neurodata_type_inc: VectorData
    doc: Id of the unit.
    quantity: '?'
  - name: trial_id
    neurodata_type_inc: VectorData
    doc: Id of the trial.
    quantity: '?'
  - name: n_units
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of units.
    quantity: '?'
  - name: n_trials
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of trials.
    quantity: '?'
  - name: bin
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Position of the time bin, from 0.
    quantity: '?'
  - name: bin_start
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Start of the time bin, in s from time zero.
    quantity: '?'
  - name: bin_stop
    neurodata_type_inc: VectorData
    dtype: float64
    doc: End of the time bin, in s from time zero.
    quantity: '?'
  - name: mean_rate
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Mean response; spikes/s for spikes.
    quantity: '?'
  - name: rate_var
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Variance of the response across trials.
    quantity: '?'
  - name: rate_se
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Standard error of mean_rate.
    quantity: '?'
  - name: mean_count
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Mean spike count.
    quantity: '?'
  - name: count_var
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Variance of the spike count.
    quantity: '?'
  - name: fano_factor
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Variance over mean of the spike count.
    quantity: '?'
  - name: r2
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Share of the variance of the mean responses that the model explains.
    quantity: '?'
  - name: aic
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Akaike information criterion of the fit.
    quantity: '?'
- neurodata_type_def: ReceptiveFields
  neurodata_type_inc: AnalysisResult
  doc: 'A row per unit: its field as a two-dimensional Gaussian, in stimulus units.'
  datasets:
  - name: unit
    neurodata_type_inc: DynamicTableRegion
    doc: The row's unit, as a row of the units table.
    quantity: '?'
  - name: unit_id
    neurodata_type_inc: VectorData
    doc: Id of the unit.
    quantity: '?'
  - name: trial_id
    neurodata_type_inc: VectorData
    doc: Id of the trial.
    quantity: '?'
  - name: n_units
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of units.
    quantity: '?'
  - name: n_trials
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of trials.
    quantity: '?'
  - name: bin
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Position of the time bin, from 0.
    quantity: '?'
  - name: bin_start
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Start of the time bin, in s from time zero.
    quantity: '?'
  - name: bin_stop
    neurodata_type_inc: VectorData
    dtype: float64
    doc: End of the time bin, in s from time zero.
    quantity: '?'
  - name: center_x
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Horizontal position of the centre.
    quantity: '?'
  - name: center_y
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Vertical position of the centre.
    quantity: '?'
  - name: sigma_major
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Standard deviation along the long axis.
    quantity: '?'
  - name: sigma_minor
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Standard deviation along the short axis.
    quantity: '?'
  - name: angle
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Direction of the long axis, in degrees counter-clockwise from horizontal.
    quantity: '?'
  - name: area
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Area of the field.
    quantity: '?'
  - name: eccentricity
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Distance of the centre from the origin.
    quantity: '?'
  - name: latency
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Delay of the strongest response, in s.
    quantity: '?'
  - name: p_value
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Permutation p-value against no field.
    quantity: '?'
- neurodata_type_def: FisherInformation
  neurodata_type_inc: AnalysisResult
  doc: 'Fisher information: a row per time bin, population size and stimulus or stimulus pair.'
  datasets:
  - name: unit
    neurodata_type_inc: DynamicTableRegion
    doc: The row's unit, as a row of the units table.
    quantity: '?'
  - name: unit_id
    neurodata_type_inc: VectorData
    doc: Id of the unit.
    quantity: '?'
  - name: trial_id
    neurodata_type_inc: VectorData
    doc: Id of the trial.
    quantity: '?'
  - name: n_units
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of units.
    quantity: '?'
  - name: n_trials
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of trials.
    quantity: '?'
  - name: bin
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Position of the time bin, from 0.
    quantity: '?'
  - name: bin_start
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Start of the time bin, in s from time zero.
    quantity: '?'
  - name: bin_stop
    neurodata_type_inc: VectorData
    dtype: float64
    doc: End of the time bin, in s from time zero.
    quantity: '?'
  - name: i_real
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Linear Fisher information of the population, per squared stimulus unit.
    quantity: '?'
  - name: i_shuffle
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Sum of the units' own information.
    quantity: '?'
  - name: i_redundancy
    neurodata_type_inc: VectorData
    dtype: float64
    doc: i_shuffle minus i_real.
    quantity: '?'
  - name: percent_redundant
    neurodata_type_inc: VectorData
    dtype: float64
    doc: 100 i_redundancy / i_shuffle.
    quantity: '?'
  - name: i_real_var
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Sampling variance of i_real.
    quantity: '?'
  - name: i_shuffle_var
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Sampling variance of i_shuffle.
    quantity: '?'
  - name: i_redundancy_var
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Sampling variance of i_redundancy.
    quantity: '?'
  - name: percent_redundant_var
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Sampling variance of percent_redundant.
    quantity: '?'
  - name: stimulus_a
    neurodata_type_inc: VectorData
    doc: First stimulus.
    quantity: '?'
  - name: stimulus_b
    neurodata_type_inc: VectorData
    doc: Second stimulus.
    quantity: '?'
  - name: step
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Distance between the two stimuli; 1 for labels.
    quantity: '?'
  - name: fisher_information
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Information from fitted tuning curves.
    quantity: '?'
- neurodata_type_def: ChoiceProbabilities
  neurodata_type_inc: AnalysisResult
  doc: 'A row per unit and time bin: how well the response predicts the choice.'
  datasets:
  - name: unit
    neurodata_type_inc: DynamicTableRegion
    doc: The row's unit, as a row of the units table.
    quantity: '?'
  - name: unit_id
    neurodata_type_inc: VectorData
    doc: Id of the unit.
    quantity: '?'
  - name: trial_id
    neurodata_type_inc: VectorData
    doc: Id of the trial.
    quantity: '?'
  - name: n_units
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of units.
    quantity: '?'
  - name: n_trials
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of trials.
    quantity: '?'
  - name: bin
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Position of the time bin, from 0.
    quantity: '?'
  - name: bin_start
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Start of the time bin, in s from time zero.
    quantity: '?'
  - name: bin_stop
    neurodata_type_inc: VectorData
    dtype: float64
    doc: End of the time bin, in s from time zero.
    quantity: '?'
  - name: cp
    neurodata_type_inc: VectorData
    dtype: float64
    doc: P(response under choice B > response under choice A), ties counted half.
    quantity: '?'
  - name: cp_low
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Lower end of the bootstrap interval of cp.
    quantity: '?'
  - name: cp_high
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Upper end of the bootstrap interval of cp.
    quantity: '?'
  - name: cp_preferred
    neurodata_type_inc: VectorData
    dtype: float64
    doc: cp toward the choice that goes with the preferred stimulus.
    quantity: '?'
  - name: p_value
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Two-sided permutation p-value against 0.5.
    quantity: '?'
  - name: choice_d_prime
    neurodata_type_inc: VectorData
    dtype: float64
    doc: d' of choice B over choice A, with the stimulus held fixed.
    quantity: '?'
  - name: stimulus_d_prime
    neurodata_type_inc: VectorData
    dtype: float64
    doc: d' of the higher stimulus, with the choice held fixed.
    quantity: '?'
- neurodata_type_def: NoiseCorrelations
  neurodata_type_inc: AnalysisResult
  doc: A row per pair of units.
  datasets:
  - name: unit
    neurodata_type_inc: DynamicTableRegion
    doc: The row's unit, as a row of the units table.
    quantity: '?'
  - name: unit_id
    neurodata_type_inc: VectorData
    doc: Id of the unit.
    quantity: '?'
  - name: trial_id
    neurodata_type_inc: VectorData
    doc: Id of the trial.
    quantity: '?'
  - name: n_units
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of units.
    quantity: '?'
  - name: n_trials
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of trials.
    quantity: '?'
  - name: bin
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Position of the time bin, from 0.
    quantity: '?'
  - name: bin_start
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Start of the time bin, in s from time zero.
    quantity: '?'
  - name: bin_stop
    neurodata_type_inc: VectorData
    dtype: float64
    doc: End of the time bin, in s from time zero.
    quantity: '?'
  - name: unit_a
    neurodata_type_inc: DynamicTableRegion
    doc: The first unit, as a row of the units table.
    quantity: '?'
  - name: unit_b
    neurodata_type_inc: DynamicTableRegion
    doc: The second unit, as a row of the units table.
    quantity: '?'
  - name: unit_id_a
    neurodata_type_inc: VectorData
    doc: Id of the first unit.
    quantity: '?'
  - name: unit_id_b
    neurodata_type_inc: VectorData
    doc: Id of the second unit.
    quantity: '?'
  - name: noise_correlation
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Pearson correlation of responses within conditions.
    quantity: '?'
  - name: noise_correlation_se
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Standard error of noise_correlation.
    quantity: '?'
  - name: signal_correlation
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Pearson correlation of mean responses across conditions.
    quantity: '?'
  - name: signal_correlation_se
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Standard error of signal_correlation.
    quantity: '?'
  - name: p_value
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Two-sided p-value against no noise correlation.
    quantity: '?'
  - name: distance
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Distance on the array, in micrometres.
    quantity: '?'
- neurodata_type_def: ShapeSelectivity
  neurodata_type_inc: AnalysisResult
  doc: 'A row per unit: how well two models predict its responses to shapes.'
  datasets:
  - name: unit
    neurodata_type_inc: DynamicTableRegion
    doc: The row's unit, as a row of the units table.
    quantity: '?'
  - name: unit_id
    neurodata_type_inc: VectorData
    doc: Id of the unit.
    quantity: '?'
  - name: trial_id
    neurodata_type_inc: VectorData
    doc: Id of the trial.
    quantity: '?'
  - name: n_units
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of units.
    quantity: '?'
  - name: n_trials
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Number of trials.
    quantity: '?'
  - name: bin
    neurodata_type_inc: VectorData
    dtype: int64
    doc: Position of the time bin, from 0.
    quantity: '?'
  - name: bin_start
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Start of the time bin, in s from time zero.
    quantity: '?'
  - name: bin_stop
    neurodata_type_inc: VectorData
    dtype: float64
    doc: End of the time bin, in s from time zero.
    quantity: '?'
  - name: apc_ve
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Cross-validated variance explained by angular position and curvature.
    quantity: '?'
  - name: icl_ve
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Cross-validated variance explained by the luminance model.
    quantity: '?'
  - name: reliability
    neurodata_type_inc: VectorData
    dtype: float64
    doc: Split-half reliability of the responses.
    quantity: '?'
  - name: noise_ceiling
    neurodata_type_inc: VectorData
    dtype: float64
    doc: The most variance that a model could explain.
    quantity: '?'
- neurodata_type_def: TrialCounts
  neurodata_type_inc: NWBDataInterface
  doc: Responses that exist only per trial, with no spike times behind them.
  attributes:
  - name: unit
    dtype: text
    doc: '''spikes'' for counts, or the unit of the values.'
  datasets:
  - name: data
    dtype: float64
    doc: NaN where a unit was not observed.
    dims:
    - trials
    - units
    - bins
    shape:
    - null
    - null
    - null
  - name: durations
    dtype: float64
    doc: Length of each bin, in s.
    dims:
    - trials
    - bins
    shape:
    - null
    - null
    quantity: '?'
  - name: bin_edges
    dtype: float64
    doc: In s from time zero.
    dims:
    - edges
    shape:
    - null
    quantity: '?'
  links:
  - name: trials
    target_type: DynamicTable
    doc: A row per row of data.
  - name: units
    target_type: DynamicTable
    doc: A row per column of data.
