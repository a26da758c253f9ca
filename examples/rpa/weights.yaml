# Route attributes. Set the split before maintenance, so that it does not follow
# every passing link bandwidth: three quarters to AS 65001, however many of its
# sessions are up, and a quarter to the rest.
name: weights
route-attribute:
  - name: three-to-one
    destination:
      prefixes: [10.0.0.0/8 le 24]
    weights:
      - {signatures: [{as-path: ^65001_}], weight: 3, divide: true}
      - {signatures: [{}], weight: 1, divide: true}
    advertise-bandwidth: 400G
    expires-after: 2h               # or expires: 2030-01-31T18:00:00Z
