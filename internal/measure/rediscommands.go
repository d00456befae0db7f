package measure

import (
	"slices"
	"strings"
)

var (
	// housekeeping commands come from monitors, replicas and connection set-up, ours among them.
	housekeeping = strings.Fields(`acl auth client cluster command config hello info latency module psync quit readonly replconf role
		select slowlog sync`)
	// wrappers run other commands, which Redis counts as well.
	wrappers = strings.Fields("exec eval evalsha eval_ro evalsha_ro fcall fcall_ro")
	// writes are refused to the clients of a read-only replica, so there they come from the primary.
	writes = strings.Fields(`append bitfield bitop blmove blmpop blpop brpop brpoplpush bzmpop bzpopmax bzpopmin copy decr decrby del
		expire expireat flushall flushdb function geoadd georadius georadiusbymember geosearchstore getdel getex getset hdel hexpire
		hexpireat hgetdel hgetex hincrby hincrbyfloat hmset hpersist hpexpire hpexpireat hset hsetex hsetnx incr incrby incrbyfloat
		linsert lmove lmpop lpop lpush lpushx lrem lset ltrim migrate move mset msetnx persist pexpire pexpireat pfadd pfdebug pfmerge
		psetex rename renamenx restore restore-asking rpop rpoplpush rpush rpushx sadd sdiffstore set setbit setex setnx setrange
		sinterstore smove sort spop srem sunionstore swapdb unlink xack xadd xautoclaim xclaim xdel xgroup xreadgroup xsetid xtrim
		zadd zdiffstore zincrby zinterstore zmpop zpopmax zpopmin zrangestore zrem zremrangebylex zremrangebyrank zremrangebyscore
		zunionstore`)
	// relayed commands are no writes, but a primary sends them to its replicas too.
	relayed = strings.Fields("exec multi ping publish spublish")
	// reads complete the commands that applications send, for a user who may not ask the server.
	reads = strings.Fields(`bitcount bitfield_ro bitpos dbsize discard dump echo exists expiretime geodist geohash geopos georadius_ro
		georadiusbymember_ro geosearch get getbit getrange hexists hget hgetall hkeys hlen hmget hpttl hrandfield hscan hstrlen httl
		hvals keys lcs lindex llen lpos lrange memory mget object pexpiretime pfcount psubscribe pttl pubsub punsubscribe randomkey
		scan scard script sdiff sinter sintercard sismember smembers smismember sort_ro srandmember sscan ssubscribe strlen subscribe
		substr sunion sunsubscribe time touch ttl type unsubscribe unwatch wait watch xinfo xlen xpending xrange xread xrevrange zcard
		zcount zdiff zinter zintercard zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore zrank zrevrange zrevrangebylex
		zrevrangebyscore zrevrank zscan zscore zunion`)
)

func isCoreCommand(name string) bool {
	return slices.Contains(slices.Concat(housekeeping, wrappers, writes, relayed, reads), name)
}

func isReplicated(command string) bool {
	return slices.Contains(writes, command) || slices.Contains(relayed, command)
}
