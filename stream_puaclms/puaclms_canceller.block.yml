id: puaclms_canceller
label: PU-ACLMS Canceller
category: '[Adaptive Filters]'
flags: [python]

parameters:
- id: type
  label: Type
  dtype: enum
  options: [complex, float]
  option_labels: [Complex, Float]
  option_attributes:
    real: ['False', 'True']
  hide: part
- {id: references, label: References, dtype: int, default: '1', hide: part}
- {id: channels, label: Desired Signals, dtype: int, default: '1', hide: part}
- {id: taps, label: Taps, dtype: raw, default: '32'}
- {id: update_taps, label: Update Taps, dtype: raw, default: None}
- {id: mu, label: Step, dtype: raw, default: None}
- {id: delay, label: Delay, dtype: raw, default: "'auto'"}
- {id: nonlinear, label: Nonlinear, dtype: bool, default: 'False'}
- {id: suppress, label: Suppress Residual Echo, dtype: bool, default: 'False', hide: part}
- {id: wait, label: Wait for Reference, dtype: bool, default: 'False'}
- {id: frozen, label: Freeze, dtype: bool, default: 'False'}
- {id: bypass, label: Bypass, dtype: bool, default: 'False'}
- {id: reset, label: Reset, dtype: bool, default: 'False', hide: part}
- {id: budget, label: Budget, dtype: raw, default: None, hide: part}
- {id: sample_rate, label: Sample Rate, dtype: raw, default: None, hide: part}
- {id: weights_interval, label: Weights Interval, dtype: int, default: '100000', hide: part}
- {id: more, label: More Settings, dtype: raw, default: '{}', hide: part}

inputs:
- {label: reference, domain: stream, dtype: '${type}', multiplicity: '${references}'}
- {label: desired, domain: stream, dtype: '${type}', multiplicity: '${channels}'}
- {id: command, domain: message, optional: true}

outputs:
- {label: error, domain: stream, dtype: '${type}', multiplicity: '${channels}'}
- {label: estimate, domain: stream, dtype: '${type}', multiplicity: '${channels}'}
- {id: weights, domain: message, optional: true}

asserts:
- ${ 1 <= references <= 16 }
- ${ 1 <= channels <= 16 }

templates:
  imports: from stream_puaclms.gnuradio import CancellerBlock
  make: >-
    CancellerBlock(real=${type.real}, taps=${taps}, update_taps=${update_taps}, mu=${mu},
    delay=${delay}, nonlinear=${nonlinear}, frozen=${frozen}, bypass=${bypass}, budget=${budget},
    sample_rate=${sample_rate}, weights_interval=${weights_interval}, wait=${wait},
    references=${references}, channels=${channels}, **{'suppress': ${suppress}, **${more}})
  callbacks:
  - configure(mu=${mu})
  - configure(update_taps=${update_taps})
  - configure(budget=${budget})
  - configure(frozen=${frozen})
  - configure(bypass=${bypass})
  - reset(${reset})

documentation: |-
  Cancels the reference's echo from the desired signal with a widely linear adaptive filter.

  Each desired signal is cancelled from all the references, and has its own error and estimate.

  Taps is a count, or with Sample Rate a time in quotes, such as '128ms'.
  None means the default: all taps are updated, and the step is controlled automatically.
  Step, Update Taps, Budget, Freeze, Bypass and Reset follow variables while the flowgraph runs.
  More Settings is a dict of any other settings of Canceller, such as {'guard': False}.

  Suppress Residual Echo is for voice. It needs Sample Rate, or takes 16 kHz, and adds up to 16 ms.

  If the reference can lag the desired signal, turn on Wait for Reference. The outputs then come
  that much later, and as many samples are missing at the end of a finite stream.

file_format: 1
