id: ambc_receiver

label: Backscatter Receiver

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: carrier
  label: Carrier
  dtype: raw
  default: '''generic'''
  options: ['''generic''', '''wifi''', '''dvbt''', '''lte''', '''any''']
  option_labels: [generic, wifi, dvbt, lte, any]
- id: scheme
  label: Scheme
  dtype: string
  default: camf
  options: [camf, cuif, ook, ook-differential, prefix, switch]
- id: states
  label: States
  dtype: int
  default: '2'
  category: Slots
  options: ['2', '4', '8']
  hide: ${ 'none' if states > 2 else 'part' }
- id: detector
  label: Detector
  dtype: string
  default: ''
  options: ['', structured-em, em, exhaustive, tracking, energy, energy-differential, cyclic-prefix]
  option_labels: [Automatic, structured-em, em, exhaustive, tracking, energy, energy-differential, cyclic-prefix]
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: spread
  label: Spread
  dtype: int
  default: '1'
  category: Slots
  hide: ${ 'none' if spread > 1 else 'part' }
- id: devices
  label: BDs in a slot
  dtype: int
  default: '1'
  options: ['1', '2', '3', '4']
  category: Slots
  hide: ${ 'none' if devices > 1 else 'part' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }
- id: chip_rate
  label: Chip rate (Hz)
  dtype: real
  default: '0'
  category: Switch
  hide: ${ 'none' if scheme == 'switch' else 'part' }
- id: shift
  label: Shift (Hz)
  dtype: raw
  default: '0'
  category: Switch
  hide: ${ 'none' if scheme == 'switch' else 'part' }
- id: switch_ppm
  label: Clock error (ppm)
  dtype: real
  default: '0'
  category: Switch
  hide: part
- id: offset
  label: Offset (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if offset is None else 'none' }
- id: live
  label: Live source
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if live else 'part' }
- id: prbs
  label: Test sequence
  dtype: int
  default: '0'
  options: ['0', '9', '15']
  option_labels: [None, PRBS-9, PRBS-15]
  hide: ${ 'none' if prbs else 'part' }
- id: stages
  label: Stages
  dtype: string
  default: all
  category: Slots
  options: [all, none]
  hide: ${ 'part' if stages == 'all' else 'none' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- id: packets
  domain: message
  optional: true
- id: slots
  domain: message
  optional: true
- id: view
  domain: message
  optional: true
- label: chips
  domain: stream
  dtype: float
  optional: true
  hide: ${ scheme != 'switch' }

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.receiver(
        ${carrier},
        ${scheme},
        ${detector() if '.' in detector() and ':' not in detector() else detector},
        sample_rate=${sample_rate} or None,
        spread=${spread},
        devices=${devices},
        antennas=${antennas},
        chip_rate=${chip_rate} or None if ${scheme} == 'switch' else None,
        shift=${shift} or None if ${scheme} == 'switch' else None,
        offset=${offset},
        states=${states},
        live=${live},
        prbs=${prbs} or None,
        switch_ppm=${switch_ppm} or None if ${scheme} == 'switch' else None,
        stages='all' if ${scheme} == 'switch' else ${stages},
    )
  callbacks:
  - |-
    adjust({
                'scheme': ${scheme},
                'detector': ${detector() if '.' in detector() and ':' not in detector() else detector},
                'chip_rate': ${chip_rate} or None if ${scheme} == 'switch' else None,
                'shift': ${shift} or None if ${scheme} == 'switch' else None,
                'switch_ppm': ${switch_ppm} or None if ${scheme} == 'switch' else None,
                'stages': 'all' if ${scheme} == 'switch' else ${stages},
            })

documentation: |-
  Samples in, packets out, in real time. Each packet's metadata has its device, level, phase, SNR and offset. The slots port gives each slot's LLRs with the same figures, and the view port serves a Live View. A switch's soft chips come out as a stream. The Switch tab counts only while the scheme is switch.

  Carrier: the ID of an Ambient Carrier block, or a name for one with its defaults.
  Scheme: the BD's waveform. camf filters what it reflects and cuif does not; ook and prefix are the older schemes; switch runs free. FILE.py:NAME names your own.
  States: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
  Detector: Automatic is the scheme's own, and em is the paper's. For your own, type MODULE.FUNCTION, where MODULE is the ID of a Python Module block, or FILE.py:NAME.
  Sample rate (Hz): the stream's. 0 means that of a Recording Source, or else the carrier's own.
  Spread: symbols for which each bit is held.
  BDs in a slot: BDs that reflect at once, each with its own pilot pattern. Those that take turns count as one.
  Antennas: at the receiver, with a port for each.
  Chip rate (Hz): of the switch scheme. 0 means a quarter of the symbol rate, which is the most; or with a shift, 2,000.
  Shift (Hz): of a switch that is also toggled by a square wave; it then works on any carrier. 0 means none. A list reads a BD at each.
  Clock error (ppm): the most by which a switch's clock may be off. 0 means a crystal; an RC oscillator needs about 25000.
  Offset (Hz): the carrier's centre above the stream's. None searches the band for it.
  Live source: True for a radio. The block then sheds optional work when it falls behind, and says so.
  Test sequence: what the BD sends in place of packets. A Live View then shows the BER.
  Stages: all steadies each slot, tests it for a BD and hands the detector a prior. none runs the detector alone, and counts all its bits. A switch has no stages.

file_format: 1
