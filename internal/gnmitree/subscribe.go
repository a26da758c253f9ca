package gnmitree

import (
	"context"
	"errors"
	"hash/maphash"
	"io"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	batchBytes = 256 << 10
	// Changes are found by looking this often.
	changeInterval = 500 * time.Millisecond
	minInterval    = 100 * time.Millisecond
	// After looking for changes, a subscription rests this many times as long,
	// so that watching a full table costs a bounded part of one core.
	restFactor = 9
)

func (s *Server) subscribe(list *gnmi.SubscriptionList, stream gnmi.GNMI_SubscribeServer) error {
	if err := checkRequest(list.GetEncoding(), len(list.GetSubscription())); err != nil {
		return err
	}
	var watches []*watch
	for _, subscription := range list.GetSubscription() {
		w, err := newWatch(list, subscription)
		if err != nil {
			return err
		}
		watches = append(watches, w)
	}
	out := &sender{stream: stream, prefix: list.GetPrefix(), muted: list.GetUpdatesOnly()}
	if err := s.synchronize(watches, out); err != nil {
		return err
	}
	switch list.GetMode() {
	case gnmi.SubscriptionList_POLL:
		return s.poll(watches, out)
	case gnmi.SubscriptionList_STREAM:
		out.muted = false
		return s.stream(stream.Context(), watches, out)
	default:
		return nil
	}
}

func (s *Server) synchronize(watches []*watch, out *sender) error {
	for _, w := range watches {
		if err := s.look(w, out); err != nil {
			return err
		}
	}
	return out.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func (s *Server) poll(watches []*watch, out *sender) error {
	for {
		switch req, err := out.stream.Recv(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case req.GetPoll() == nil:
			return status.Error(codes.InvalidArgument, "only polls may follow the subscription list")
		}
		if err := s.synchronize(watches, out); err != nil {
			return err
		}
	}
}

func (s *Server) stream(ctx context.Context, watches []*watch, out *sender) error {
	for {
		w := slices.MinFunc(watches, func(a, b *watch) int { return a.due.Compare(b.due) })
		select {
		case <-ctx.Done():
			return status.FromContextError(ctx.Err()).Err()
		case <-time.After(time.Until(w.due)):
		}
		if err := s.look(w, out); err != nil {
			return err
		}
	}
}

// watch is one subscription.
type watch struct {
	query               Path
	interval, heartbeat time.Duration
	onlyChanges         bool
	due, lastFull       time.Time
	// sent is what the client holds, by path. It is nil unless streaming.
	sent map[string]sentValue
	seed maphash.Seed
}

type sentValue struct {
	at   Path
	hash uint64
}

func newWatch(list *gnmi.SubscriptionList, subscription *gnmi.Subscription) (*watch, error) {
	query, err := fullPath(list.GetPrefix(), subscription.GetPath())
	if err != nil || list.GetMode() != gnmi.SubscriptionList_STREAM {
		return &watch{query: query}, err
	}
	w := &watch{
		query: query, interval: changeInterval, onlyChanges: true,
		heartbeat: time.Duration(subscription.GetHeartbeatInterval()),
		sent:      map[string]sentValue{}, seed: maphash.MakeSeed(),
	}
	if subscription.GetMode() == gnmi.SubscriptionMode_SAMPLE {
		// Section 3.5.1.5.2: 0 is the least that is supported, and less than that is refused.
		w.interval, w.onlyChanges = time.Duration(subscription.GetSampleInterval()), subscription.GetSuppressRedundant()
		if w.interval != 0 && w.interval < minInterval {
			return nil, status.Errorf(codes.InvalidArgument, "the sample interval must be at least %v", minInterval)
		}
		w.interval = max(w.interval, minInterval)
	}
	return w, nil
}

// look sends what the client should learn of one subscription now.
func (s *Server) look(w *watch, out *sender) error {
	start := time.Now()
	full := !w.onlyChanges || w.lastFull.IsZero() || (w.heartbeat > 0 && start.Sub(w.lastFull) >= w.heartbeat)
	if full {
		w.lastFull = start
	}
	gone := w.sent
	if gone != nil {
		w.sent = make(map[string]sentValue, len(gone))
	}
	err := s.walk(w.query, func(at Path, value []byte) error {
		if gone != nil {
			key, hash := at.String(), maphash.Bytes(w.seed, value)
			before, had := gone[key]
			delete(gone, key)
			w.sent[key] = sentValue{at, hash}
			if had && before.hash == hash && !full {
				return out.stream.Context().Err()
			}
		}
		return out.add(at, value)
	})
	if err != nil {
		return err
	}
	// A stream may rest for long.
	defer func() { out.values = nil }()
	for _, v := range gone {
		if err := out.add(v.at, nil); err != nil {
			return err
		}
	}
	w.due = start.Add(w.interval)
	if w.onlyChanges {
		w.due = start.Add(max(w.interval, (1+restFactor)*time.Since(start)))
	}
	// One slow look must not make a client take us for dead.
	if beat := w.lastFull.Add(max(w.heartbeat, w.interval)); w.heartbeat > 0 && beat.Before(w.due) {
		w.due = beat
	}
	return out.flush()
}

// sender packs updates into notifications. A slow client blocks only its own stream.
type sender struct {
	stream gnmi.GNMI_SubscribeServer
	prefix *gnmi.Path
	muted  bool
	batch  *gnmi.Notification
	size   int
	// values holds those of the batch. A Send has encoded them by the time that it returns.
	values []byte
}

// add queues an update or, with no value, a delete.
func (s *sender) add(at Path, value []byte) error {
	if s.muted {
		return nil
	}
	if s.batch == nil {
		s.batch, s.size, s.values = newNotification(s.prefix), 0, s.values[:0]
	}
	if value == nil {
		s.batch.Delete = append(s.batch.Delete, &gnmi.Path{Elem: at})
	} else {
		s.values = append(s.values, value...)
		s.batch.Update = append(s.batch.Update, newUpdate(at, s.values[len(s.values)-len(value):]))
	}
	if s.size += wireSize(at, value); s.size < batchBytes {
		return nil
	}
	return s.flush()
}

func (s *sender) flush() error {
	batch := s.batch
	if s.batch = nil; batch == nil {
		return nil
	}
	return s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: batch}})
}
