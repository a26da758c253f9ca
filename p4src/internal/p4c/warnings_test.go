package p4c

import "testing"

func TestOnlyExplainedWarningsPass(t *testing.T) {
	for warning, explained := range map[string]bool{
		"duplicate hash group 1, will merge with":                          true,
		"ignoring unknown item home_row in table groups$selector.choice":   true,
		"ignoring unknown item home_row in table Forwarding_classes":       false,
		"Can't match parser state due to previous match":                   false,
		"and table Routing_dscp_tables action ingress.Routing.set_table":   false,
		"and table Hashing_ipv4_flow action ingress.Hashing.ipv4_flow_get": true,
	} {
		if err := checkAssembler([]byte("headgate.bfa:1: warning: " + warning + "\n")); (err == nil) != explained {
			t.Errorf("%s: %v", warning, err)
		}
	}
}
