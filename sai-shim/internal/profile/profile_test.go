package profile

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

func readPairs(pairs string) (Settings, error) {
	values := map[string]string{"HEADGATE_TARGET": "127.0.0.1:9559", "SAI_INIT_CONFIG_FILE": "another's"}
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		values[key] = value
	}
	return Read(func(key string) string { return values[key] }, slices.Collect(maps.Keys(values)))
}

func TestRead(t *testing.T) {
	s, err := readPairs("HEADGATE_PORTS=0-2,7 HEADGATE_GROUPS=4 HEADGATE_GROUP_SIZE=16 HEADGATE_STRICT=true HEADGATE_DEVICE_ID=0 HEADGATE_TARGET_PROFILE=one-shot")
	got := fmt.Sprint(s.Switch, s.Plane.Budget.Groups, s.Plane.Budget.Tolerance, s.Plane.DeviceID, " "+s.Plane.Profile.Name)
	if want := "{[0 1 2 7] 16 true} 4 0 0 one-shot"; err != nil || got != want {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func TestFaults(t *testing.T) {
	for pair, want := range map[string]string{
		"HEADGATE_TARGET=":         "must name the P4Runtime target",
		"HEADGATE_TARGET=switch":   "HOST:PORT",
		"HEADGATE_GROUP=4":         `there is no key "HEADGATE_GROUP"`,
		"HEADGATE_GROUPS=-1":       `HEADGATE_GROUPS is "-1": it is a whole number`,
		"HEADGATE_GROUP_SIZE=2000": "from 1 to 1024",
		"HEADGATE_PORTS=1-510":     "ports from 0 to 509",
		"HEADGATE_PORTS=1-4,4":     "port 4 is given twice",
		"HEADGATE_STRICT=maybe":    "1 or 0",
		"HEADGATE_QUIET=5":         "such as 500ms",
		"SAI_BOOT_TYPE=1":          "warm boot",
	} {
		if _, err := readPairs(pair); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", pair, err, want)
		}
	}
}
