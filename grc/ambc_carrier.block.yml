id: ambc_carrier

label: Ambient Carrier

category: '[Ambient Backscatter]'

flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  default: generic
  options: [generic, wifi, dvbt, lte, any]
  option_labels: [Generic, Wi-Fi, DVB-T, LTE, Any signal]
- id: fft_size
  label: FFT size
  dtype: int
  default: '32'
  hide: ${ 'none' if kind == 'generic' else 'all' }
- id: prefix
  label: Prefix
  dtype: int
  default: '8'
  hide: ${ 'none' if kind == 'generic' else 'all' }
- id: symbols
  label: Symbols
  dtype: int
  default: '100'
  hide: ${ 'none' if kind == 'generic' else 'all' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: 20e6
  hide: ${ 'none' if kind == 'generic' else 'all' }
- id: constellation
  label: Constellation
  dtype: enum
  default: qpsk
  options: [bpsk, qpsk, 16qam, 64qam]
  hide: ${ 'none' if kind in ('generic', 'dvbt', 'lte') else 'all' }
- id: wifi_bandwidth
  label: Wi-Fi bandwidth
  dtype: enum
  default: 20e6
  options: [20e6, 10e6, 5e6]
  option_labels: [20 MHz, 10 MHz, 5 MHz]
  hide: ${ 'none' if kind == 'wifi' else 'all' }
- id: mbps
  label: Rate (Mb/s)
  dtype: int
  default: '12'
  options: ['6', '9', '12', '18', '24', '36', '48', '54']
  hide: ${ 'none' if kind == 'wifi' else 'all' }
- id: mcs
  label: 802.11n MCS
  dtype: int
  default: '-1'
  options: ['-1', '0', '1', '2', '3', '4', '5', '6', '7']
  option_labels: [None (802.11a/g), '0', '1', '2', '3', '4', '5', '6', '7']
  hide: ${ 'all' if kind != 'wifi' else 'none' if mcs >= 0 else 'part' }
- id: short_guard
  label: Short guard
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if kind == 'wifi' and mcs >= 0 else 'all' }
- id: frame_bytes
  label: Frame bytes
  dtype: int
  default: '600'
  hide: ${ 'none' if kind == 'wifi' else 'all' }
- id: gap
  label: Gap
  dtype: int
  default: '320'
  hide: ${ 'none' if kind == 'wifi' else 'all' }
- id: dvbt_bandwidth
  label: DVB-T bandwidth
  dtype: enum
  default: 8e6
  options: [8e6, 7e6, 6e6]
  option_labels: [8 MHz, 7 MHz, 6 MHz]
  hide: ${ 'none' if kind == 'dvbt' else 'all' }
- id: mode
  label: Mode
  dtype: enum
  default: 2k
  options: [2k, 8k]
  hide: ${ 'none' if kind == 'dvbt' else 'all' }
- id: guard
  label: Guard interval
  dtype: enum
  default: 1/8
  options: [1/4, 1/8, 1/16, 1/32]
  hide: ${ 'none' if kind == 'dvbt' else 'all' }
- id: lte_bandwidth
  label: LTE bandwidth
  dtype: enum
  default: 5e6
  options: [1.4e6, 3e6, 5e6, 10e6, 15e6, 20e6]
  option_labels: [1.4 MHz, 3 MHz, 5 MHz, 10 MHz, 15 MHz, 20 MHz]
  hide: ${ 'none' if kind == 'lte' else 'all' }
- id: cell
  label: Cell
  dtype: int
  default: '1'
  hide: ${ 'none' if kind == 'lte' else 'all' }
- id: tdd
  label: TDD configuration
  dtype: int
  default: '-1'
  options: ['-1', '0', '1', '2', '3', '4', '5', '6']
  option_labels: [None (FDD), '0', '1', '2', '3', '4', '5', '6']
  hide: ${ 'all' if kind != 'lte' else 'none' if tdd >= 0 else 'part' }
- id: signal
  label: Signal
  dtype: enum
  default: fm
  options: [fm, tv, dab, tone]
  hide: ${ 'none' if kind == 'any' else 'all' }
- id: any_rate
  label: Its sample rate (Hz)
  dtype: real
  default: 2.4e6
  hide: ${ 'none' if kind == 'any' else 'all' }

value: ${ ambc._companion.value(locals()) if 'ambc' in locals() else str(kind) }

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  var_make: |-
    % if kind == 'generic':
    self.${id} = ${id} = ambc.Generic(${fft_size}, ${prefix}, ${symbols}, '${constellation}', ${sample_rate})
    % elif kind == 'wifi':
    self.${id} = ${id} = ambc.Wifi(${wifi_bandwidth}, ${mbps}, *((${mcs}, ${short_guard}) if ${mcs} >= 0 else ()), frame_bytes=${frame_bytes}, gap=${gap})
    % elif kind == 'dvbt':
    self.${id} = ${id} = ambc.Dvbt(${dvbt_bandwidth}, '${mode}', '${guard}', '${constellation}')
    % elif kind == 'any':
    self.${id} = ${id} = ambc.AnySignal('${signal}', ${any_rate})
    % elif kind == 'lte':
    self.${id} = ${id} = ambc.Lte(${lte_bandwidth}, ${cell}, '${constellation}', ${tdd} if ${tdd} >= 0 else None)
    % else:
    self.${id} = ${id} = __import__('importlib').import_module('gnuradio.ambc.carriers').as_carrier('${kind}')
    % endif

documentation: |-
  Describes a carrier once, for all the blocks that name this block's ID. Any field can use its sample rate, as carrier.rate. A receiver finds a standard carrier's settings from the signal, except its bandwidth.

  Kind: generic is the paper's. Any signal is not demodulated, and carries only a free-running BD.
  FFT size: the paper's L.
  Prefix: samples of cyclic prefix. CAMF needs at least 2P - 2 for P taps.
  Symbols: the paper's M: data symbols in a slot.
  Sample rate (Hz): of the generic carrier.
  Constellation: of the data. DVB-T has no BPSK.
  Wi-Fi bandwidth: also its sample rate.
  Rate (Mb/s): of 802.11a/g frames.
  802.11n MCS: 0 to 7 makes 802.11n frames; -1 makes 802.11a/g.
  Short guard: 802.11n's short guard interval.
  Frame bytes: each Wi-Fi frame's length.
  Gap: samples of silence between Wi-Fi frames.
  DVB-T bandwidth: its sample rate is 8/7 of this.
  Mode: DVB-T's FFT size.
  Guard interval: DVB-T's.
  LTE bandwidth: of the downlink.
  Cell: LTE's physical cell number.
  TDD configuration: 0 to 6 makes a TDD cell, with that uplink-downlink configuration; -1 makes FDD.
  Signal: what a source makes for any signal: stereo FM, the edge of a television channel, DAB or a tone.
  Its sample rate (Hz): of any signal.

file_format: 1
