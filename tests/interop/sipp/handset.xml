<?xml version="1.0"?>
<scenario name="An IMS handset that requires preconditions, with the network's position">
<send retrans="500"><![CDATA[
INVITE urn:service:test.sos.ecall SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: <sip:234150999999999@ims.invalid>;tag=[pid]
To: <urn:service:test.sos.ecall>
Call-ID: [call_id]
CSeq: 1 INVITE
Max-Forwards: 70
Contact: <sip:handset@[local_ip]:[local_port];transport=[transport]>
Require: precondition, sec-agree
Supported: 100rel, timer
P-Asserted-Identity: <sip:234150999999999@ims.invalid>
P-Asserted-Identity: <tel:+447700900123>
P-Access-Network-Info: 3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500FF0012A01
Geolocation: <cid:where@ims.invalid>
Recv-Info: EmergencyCallData.eCall.MSD
Call-Info: <cid:m1@car.invalid>;purpose=EmergencyCallData.eCall.MSD
Content-Type: multipart/mixed;boundary=b1
Content-Length: [len]

--b1
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 [media_ip]
s=-
c=IN IP4 [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 96 97
b=AS:49
b=RS:0
b=RR:2000
a=rtpmap:96 EVS/16000/1
a=rtpmap:97 AMR-WB/16000/1
a=fmtp:97 mode-change-capability=2; max-red=220
a=ptime:20
a=maxptime:240
a=curr:qos local none
a=curr:qos remote none
a=des:qos mandatory local sendrecv
a=des:qos optional remote sendrecv
a=inactive

--b1
Content-Type: application/pidf+xml
Content-ID: <where@ims.invalid>

<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"
xmlns:gml="http://www.opengis.net/gml" xmlns:gs="http://www.opengis.net/pidflo/1.0" entity="pres:car@ims.invalid">
<tuple id="t"><status><gp:geopriv><gp:location-info><gs:Circle srsName="urn:ogc:def:crs:EPSG::4326">
<gml:pos>52.22 5.24</gml:pos><gs:radius uom="urn:ogc:def:uom:EPSG::9001">900</gs:radius></gs:Circle>
</gp:location-info><gp:usage-rules/><gp:method>Cell</gp:method></gp:geopriv></status></tuple></presence>
--b1
Content-Type: application/EmergencyCallData.eCall.MSD
Content-ID: <m1@car.invalid>
Content-Disposition: by-reference;handling=optional

[file name="msd1.bin"]
--b1--
]]></send>
<recv response="100" optional="true"/>
<recv response="183" rrs="true"><action>
<ereg regexp="[0-9]+" search_in="hdr" header="RSeq:" check_it="true" assign_to="rseq"/>
<ereg regexp="a=conf:qos remote sendrecv" search_in="body" check_it="true" assign_to="asked"/>
<ereg regexp="RTP/AVP 97" search_in="body" check_it="true" assign_to="codec"/>
</action></recv>
<send retrans="500"><![CDATA[
PRACK [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: <sip:234150999999999@ims.invalid>;tag=[pid]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 2 PRACK
Max-Forwards: 70
RAck: [$rseq] 1 INVITE
Content-Length: 0
]]></send>
<recv response="200"/>
<!-- The bearer is being set up. An answer that came now would be unexpected, and fail the call. -->
<pause milliseconds="700"/>
<send retrans="500"><![CDATA[
UPDATE [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: <sip:234150999999999@ims.invalid>;tag=[pid]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 3 UPDATE
Max-Forwards: 70
Contact: <sip:handset@[local_ip]:[local_port];transport=[transport]>
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 2 IN IP4 [media_ip]
s=-
c=IN IP4 [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 97
b=AS:49
b=RS:0
b=RR:2000
a=rtpmap:97 AMR-WB/16000/1
a=fmtp:97 mode-change-capability=2; max-red=220
a=ptime:20
a=maxptime:240
a=curr:qos local sendrecv
a=curr:qos remote sendrecv
a=des:qos mandatory local sendrecv
a=des:qos mandatory remote sendrecv
a=sendrecv
]]></send>
<recv response="200"><action>
<ereg regexp="a=curr:qos remote sendrecv" search_in="body" check_it="true" assign_to="met"/>
</action></recv>
<recv response="200"><action>
<ereg regexp="received=.true. ref=.m1@car.invalid" search_in="body" check_it="true" assign_to="acknowledged"/>
</action></recv>
<Reference variables="asked,codec,met,acknowledged"/>
<send><![CDATA[
ACK [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: <sip:234150999999999@ims.invalid>;tag=[pid]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 1 ACK
Max-Forwards: 70
Content-Length: 0
]]></send>
<pause milliseconds="300"/>
<send retrans="500"><![CDATA[
BYE [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: <sip:234150999999999@ims.invalid>;tag=[pid]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 4 BYE
Max-Forwards: 70
Reason: RELEASE_CAUSE;cause=3
Content-Length: 0
]]></send>
<recv response="200"/>
</scenario>
