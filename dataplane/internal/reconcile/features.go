package reconcile

import "slices"

// features names the parts that this pipeline has, of those that routing can do without. Whatever a
// later pipeline adds belongs here and not among what the finder demands, since a switch
// that still has an earlier one must go on working.
func (t *ownTables) features(s *Schema) (names []string) {
	for name, has := range map[string]bool{
		"sFlow sampling":                   t.sampler.ports.id != 0,
		"punt rates":                       t.puntMeter != 0,
		"a BGP punt rate for each port":    t.bgpPortMeter != 0,
		"a punt rate for BFD":              t.bfdMeter != 0 && t.bfdPortMeter != 0,
		"VLANs, ACLs, MTUs, LACP and LLDP": s.Switches(),
		"counters of the slices' traffic":  s.sliceSets != 0,
		"drop counters":                    s.drops != 0,
		"probes, for show flow":            s.probes != 0,
		"port counters":                    s.arrivals != 0 && s.departures != 0,
	} {
		if has {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Lacks names the features that another pipeline has, and this one has not.
func (s *Schema) Lacks(other *Schema) []string {
	return slices.DeleteFunc(slices.Clone(other.features), func(name string) bool { return slices.Contains(s.features, name) })
}
