name: ${NAME}
asn: 65001
router-id: 10.255.0.1
listen: {bgp: off, api: "${API}", http: off}
target: {address: "${TARGET}"}
end-of-rib-timeout: 1s
peers: [{name: "${PEER}", address: 127.0.1.1, asn: 65002, passive: true, disabled: true}]
