package agentapi

import "testing"

func FuzzParseFlowKey(f *testing.F) {
	f.Add("10.0.0.1,10.0.0.2,17,4000,53,0")
	f.Add("2001:db8::1,2001:db8::2,6,1,2,1048575")
	f.Fuzz(func(t *testing.T, key string) {
		flow, ok := ParseFlowKey(key)
		if again, same := ParseFlowKey(FlowKey(flow)); ok && (!same || again != flow) {
			t.Errorf("%q is %+v, and spelt again %+v", key, flow, again)
		}
	})
}
