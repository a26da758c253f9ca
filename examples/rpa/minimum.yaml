# A native minimum. Once fewer than three quarters of the uplinks have the
# default route, stop attracting traffic, but forward what is already on its way.
name: minimum
path-selection:
  - name: enough-uplinks
    destination:
      prefixes: [0.0.0.0/0, "::/0"]
    native-minimum:
      percent: 75%
      of: {names: [up*]}
      on-violation: keep-fib-warm
